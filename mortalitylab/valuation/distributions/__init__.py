"""The present value as a random variable: its outcomes, moments and percentiles."""
