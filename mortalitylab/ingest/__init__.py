"""Readers of records, policies, members and tables."""
