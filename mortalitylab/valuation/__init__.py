"""What is paid and what it is worth: interest, payments, premiums, reserves and policy files."""
