"""The sums and integrals beneath every law, table and life. Nothing here is public."""
