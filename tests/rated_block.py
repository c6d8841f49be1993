"""A simulated block of policies, as cells, whose mortality is a known multiple of a table."""

import numpy as np
import polars as pl

CLASSES = {"preferred": 0.6, "standard": 1.0, "rated": 1.8}
SIZES = {"small": 1.2, "large": 0.9}
AMOUNTS = {"small": 20_000.0, "large": 400_000.0}
IMPROVEMENT = 0.03


def standard_q(sex, age):
    """Gompertz rates, as of 2010."""
    return 1 - np.exp(-(0.00003 if sex == "F" else 0.00005) * 1.1**age)


def true_force(sex, risk_class, size, age, year):
    q = standard_q(sex, age) * (1 - IMPROVEMENT) ** (year - 2010)
    return -np.log1p(-q) * CLASSES[risk_class] * SIZES[size]


def block(seed=None, lives=400.0):
    """With no seed, the deaths are just those expected. No large policy is rated."""
    rows = [
        (
            sex,
            risk_class,
            size,
            age,
            year,
            lives,
            lives * true_force(sex, risk_class, size, age, year),
        )
        for sex in "FM"
        for risk_class in CLASSES
        for size in SIZES
        if (risk_class, size) != ("rated", "large")
        for age in range(40, 80)
        for year in range(2015, 2021)
    ]
    names = ["sex", "risk_class", "size", "age", "year", "exposure", "deaths"]
    cells = pl.DataFrame(rows, names, orient="row")
    if seed is None:
        return cells
    return cells.with_columns(deaths=np.random.default_rng(seed).poisson(cells["deaths"]))


STUDY = """
name = "rated"
[data]
path = "cells.csv"
[study]
by = ["sex"]
factors = ["region", "risk_class", "size"]
[[expected]]
name = "industry"
table = "standard.csv"
improvement = 0.03
base_year = 2010
[valuation]
policies = "policies.csv"
interest = 0.0
[graduation]
method = "model"
"""


def write(folder, cells, rest):
    """A study of some cells, which values an annuity at 65 in every combination."""
    folder.mkdir(exist_ok=True)
    cells.with_columns(region=pl.lit("north")).write_csv(folder / "cells.csv")
    rates = [(sex, age, standard_q(sex, age)) for sex in "FM" for age in range(20, 121)]
    pl.DataFrame(rates, ["sex", "age", "q"], orient="row").write_csv(folder / "standard.csv")
    kinds = [(sex, name, size) for sex in "FM" for name in CLASSES for size in SIZES]
    policies = pl.DataFrame(kinds, ["sex", "risk_class", "size"], orient="row").with_row_index("id")
    policies.with_columns(
        benefit_type=pl.lit("annuity"), issue_age=60, amount=1000, years_in_force=5
    ).write_csv(folder / "policies.csv")
    (folder / "study.toml").write_text(STUDY + rest)
    return folder / "study.toml"
