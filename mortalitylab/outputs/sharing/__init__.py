"""One warehouse of several studies' aggregates, which holds no personal data."""
