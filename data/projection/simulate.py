"""Writes population.csv: simulated deaths from a Lee-Carter model with known parameters."""

from pathlib import Path

import numpy as np
import polars as pl

random = np.random.default_rng(1)
ages, years = np.arange(55, 100), np.arange(1991, 2025)
alpha = np.log(0.0005 + 2.2e-5 * 1.103 ** (ages + 0.5))
beta = np.linspace(1.6, 0.4, ages.size) / ages.size
kappa = np.cumsum(random.normal(-0.8, 0.7, years.size))
force = np.exp(alpha[:, None] + np.outer(beta, kappa - kappa.mean()))
exposure = np.round(60_000 * np.exp(force / 2 - np.cumsum(force, axis=0)))
columns = {
    "age": np.repeat(ages, years.size),
    "year": np.tile(years, ages.size),
    "deaths": random.poisson(exposure * force).ravel(),
    "exposure": exposure.ravel().astype(int),
}
pl.DataFrame(columns).write_csv(Path(__file__).with_name("population.csv"))
