"""Writes rated.parquet and policies.csv: a simulated block whose true multiples are known."""

import datetime as dt
from pathlib import Path

import numpy as np
import polars as pl

import mortalitylab as ml

HERE = Path(__file__).parent
TABLES, IMPROVEMENT = {"F": "soa:2586", "M": "soa:2585"}, 0.01  # 2012 IAM
CLASSES = {"preferred": (0.9, 0.35), "standard": (1.5, 0.62), "rated": (3.0, 0.03)}  # and shares
LARGE, LARGE_MULTIPLE = 250_000, 0.75
LAPSES = [0.10, 0.07, 0.05, 0.04]  # forces by policy year; the last carries on
MEAN_DELAY = 60  # days from a death to its report
FIRST_ISSUE, EXTRACT, POLICIES = dt.date(2012, 1, 1), dt.date(2024, 12, 31), 30_000


def census(random):
    days = (EXTRACT - FIRST_ISSUE).days
    issued, age = random.integers(days, size=POLICIES), random.uniform(50, 76, POLICIES)
    multiples, shares = np.transpose(list(CLASSES.values()))
    sex, kind = random.integers(2, size=POLICIES), random.choice(3, POLICIES, p=shares)
    amount = 10_000 * np.ceil(random.lognormal(2.7, 0.7, POLICIES))

    # Each life's forces, a tenth of a year at a time.
    time = (np.arange(130) + 0.5) / 10
    rates = np.array([ml.read_table(name).q for name in TABLES.values()])
    q = rates[sex[:, None], (age[:, None] + time).astype(int)]
    q *= (1 - IMPROVEMENT) ** np.floor(issued[:, None] / 365.25 + time)
    selection = 1 - 0.4 * 0.5 ** np.floor(time)
    multiple = multiples[kind] * np.where(amount >= LARGE, LARGE_MULTIPLE, 1)
    dying = -np.log1p(-q) * selection * multiple[:, None]
    lapsing = np.take(LAPSES, time.astype(int), mode="clip") + 0 * dying

    def day_of(forces):
        spent = random.standard_exponential((POLICIES, 1)) - (forces.cumsum(axis=1) - forces) / 10
        return issued + np.floor(365.25 * np.clip(spent / forces, 0, 0.1).sum(axis=1))

    died, lapsed = day_of(dying), day_of(lapsing)
    left, reported = (
        np.minimum(died, lapsed),
        died + np.floor(random.exponential(MEAN_DELAY, POLICIES)),
    )
    status = np.where(died < lapsed, "death", "lapse")
    status = np.where(np.where(died < lapsed, reported, left) > days, "active", status)

    def date(day):
        return pl.Series(day.astype(int) + (FIRST_ISSUE - dt.date(1970, 1, 1)).days).cast(pl.Date)

    return pl.DataFrame(
        {
            "id": np.arange(1, POLICIES + 1),
            "sex": np.take(list(TABLES), sex),
            "risk_class": np.take(list(CLASSES), kind),
            "size_band": np.where(amount >= LARGE, "large", "small"),
            "birth_date": date(issued - 365.25 * age),
            "issue_date": date(issued),
            "exit_date": date(left),
            "reported_date": date(reported),
            "status": status,
            "amount": amount,
        }
    ).with_columns(
        pl.when(pl.col("status") != "active").then("exit_date"),
        pl.when(pl.col("status") == "death").then("reported_date"),
    )


if __name__ == "__main__":
    lives = census(np.random.default_rng(1))
    lives.write_parquet(HERE / "rated.parquet", compression_level=19)
    in_force = lives.filter(status="active").drop("exit_date", "reported_date", "status").head(400)
    in_force.with_columns(benefit_type=pl.lit("term"), term=20).write_csv(HERE / "policies.csv")
