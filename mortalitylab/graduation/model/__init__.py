"""A rating model: one penalised Poisson fit across all groups."""
