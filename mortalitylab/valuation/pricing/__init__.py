"""Projections, profit tests, policies with accounts, and risk."""
