"""What is paid and what it is worth: interest, payments, portfolios and pensions."""
