"""Writes this example's simulated census, and the policies in force at the end of 2024 and 2025."""

import datetime as dt

import numpy as np
import polars as pl

import mortalitylab as ml

SIZE, START, END = 3000, dt.date(2012, 1, 1), dt.date(2025, 12, 31)
PLANS = pl.DataFrame(
    [
        ("T10", "term", 20, 300_000, 0.004),
        ("WL", "whole_life", None, 40_000, 0.025),
        ("END", "endowment", 20, 30_000, 0.04),
        ("ANN", "annuity", None, 6_000, None),
    ],
    ["plan", "benefit_type", "term", "size", "rate"],
    orient="row",
)

random = np.random.default_rng(1)
plans = PLANS[random.choice(4, SIZE, p=[0.5, 0.2, 0.2, 0.1])]
is_term, is_annuity = ((plans["plan"] == name).to_numpy() for name in ("T10", "ANN"))
age = np.where(is_annuity, random.integers(65, 81, SIZE), random.integers(45, 70, SIZE))
death = np.asarray(ml.sult().life(age).quantile(random.random(SIZE)))

# Lapses fall on monthly premium dates, at 8% in the first year and then 4%. Six in ten of the term
# policies that are left go at the end of their level premiums.
months = np.arange(1, 181)
staying = np.cumprod(np.where(months <= 12, 0.92, 0.96) ** (1 / 12))
staying = staying * np.where(is_term[:, None] & (months >= 120), 0.4, 1)
lapse = np.where(is_annuity, 999, 1 + (staying > random.random(SIZE)[:, None]).sum(axis=1))

issued = pl.lit(START) + pl.duration(days=pl.Series(random.integers(0, (END - START).days, SIZE)))
died = pl.col("issue_date") + pl.duration(days=pl.Series((death * 365.25).astype(int) + 1))
lapsed = pl.col("issue_date").dt.offset_by(pl.Series(lapse).cast(pl.String) + "mo")
left = pl.min_horizontal(died, lapsed)
policies = (
    plans.with_columns(
        id=pl.format("P{}", pl.int_range(1, SIZE + 1)),
        issue_date=issued,
        issue_age=age,
        amount=(pl.col("size") * random.lognormal(0, 0.5, SIZE)).round_sig_figs(2).cast(int),
    )
    .with_columns(
        premium=(pl.col("amount") * pl.col("rate") * 1.06 ** ((age - 57) * is_term)).round(),
        premium_frequency=pl.when(pl.col("plan") != "ANN").then(pl.lit("Monthly")),
        benefit_frequency=pl.lit("Monthly"),
        exit_date=pl.when(left <= END).then(left),
        status=pl.when(left > END)
        .then(pl.lit("active"))
        .when(died <= lapsed)
        .then(pl.lit("death"))
        .otherwise(pl.lit("lapse")),
    )
    .select("id", "plan", pl.exclude("id", "plan", "size", "rate"))
)

policies["id", "plan", "issue_date", "issue_age", "amount", "exit_date", "status"].write_csv(
    "census.csv"
)
for year in (2024, 2025):
    date = dt.date(year, 12, 31)
    stayed = (pl.col("exit_date") > date).fill_null(True)
    in_force = policies.filter(pl.col("issue_date") <= date, stayed).drop("exit_date", "status")
    in_force.write_csv(f"policies_{year}.csv")
