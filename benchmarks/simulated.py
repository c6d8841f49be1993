"""Simulated inputs: `python -m benchmarks.simulated NAME COUNT FILE` writes one to a file."""

import sys

import numpy as np
import polars as pl

import mortalitylab as ml

_KINDS = ["term", "whole_life", "endowment", "pure_endowment", "annuity"]


def lives(count: int) -> pl.DataFrame:
    """Weibull lives, who enter at 30 to 80 and are followed for up to 15 years. No ages tie."""
    random, scale, shape = np.random.default_rng(1), 86, 8
    entry = random.uniform(30, 80, count)
    death = scale * ((entry / scale) ** shape + random.standard_exponential(count)) ** (1 / shape)
    last_seen = entry + random.uniform(0, 15, count)
    return pl.DataFrame(
        {"entry": entry, "exit": np.minimum(death, last_seen), "event": death < last_seen}
    )


def comparable(count: int) -> pl.DataFrame:
    """The usual simulated census, less the one case in which actxps counts policy years otherwise.

    It counts from the day before issue. So for an issue on 29 February or 1 March, an exit on 28
    or 29 February can fall in another year than ours. Those few exits come two days earlier here.
    """
    issue, exit = (pl.col(name).dt.strftime("%m-%d") for name in ("issue_date", "exit_date"))
    differs = issue.is_in(["02-29", "03-01"]) & exit.is_in(["02-28", "02-29"])
    earlier = pl.max_horizontal("issue_date", pl.col("exit_date").dt.offset_by("-2d"))
    moved = pl.when(differs).then(earlier).otherwise("exit_date")
    return ml.simulate_census(count).with_columns(exit_date=moved)


def factored(count: int) -> pl.DataFrame:
    """The usual simulated census, with more columns to cut it by."""
    random = np.random.default_rng(1)
    levels = {
        "smoker": ["N", "Y"],
        "channel": ["agent", "bank", "broker", "direct"],
        "region": [f"R{number}" for number in range(5)],
        "branch": [f"B{number}" for number in range(50)],
    }
    return ml.simulate_census(count).with_columns(
        pl.Series(name, values).gather(random.integers(len(values), size=count))
        for name, values in levels.items()
    )


def policies(count: int) -> pl.DataFrame:
    """All five benefit types, with yearly premiums, valued on an anniversary."""
    random = np.random.default_rng(1)
    term = random.integers(5, 36, count)
    return pl.DataFrame(
        {
            "id": pl.int_range(count, eager=True).cast(pl.String),
            "benefit_type": pl.Series(_KINDS).gather(random.integers(0, len(_KINDS), count)),
            "amount": random.uniform(1e4, 1e6, count),
            "issue_age": random.integers(20, 66, count).astype(float),
            "years_in_force": random.integers(0, term).astype(float),
            "term": term.astype(float),
            "sex": pl.Series(["F", "M"]).gather(random.integers(0, 2, count)),
        }
    ).with_columns(term=pl.when(~pl.col("benefit_type").is_in(_KINDS[1::3])).then("term"))


def endowments(count: int) -> pl.DataFrame:
    """Whole numbers: each one's issue age, years in force and term."""
    random = np.random.default_rng(1)
    term, age = random.integers(5, 36, count), random.integers(20, 66, count)
    return pl.DataFrame({"age": age, "years": random.integers(0, term), "term": term})


def monthly_book(count: int) -> pl.DataFrame:
    """The same with monthly premiums of their own and monthly benefits, between anniversaries."""
    return policies(count).with_columns(
        pl.col("years_in_force") + np.random.default_rng(2).random(count),
        premium=pl.col("amount") / 100,
        premium_frequency=12,
        benefit_frequency=12,
    )


def members(count: int) -> pl.DataFrame:
    """Six in ten are active, two deferred and two on pension. No two share a birthday."""
    random = np.random.default_rng(1)
    status = random.choice(["active", "deferred", "pensioner"], count, p=[0.6, 0.2, 0.2])
    retired = status == "pensioner"
    age = np.where(retired, random.uniform(60, 95, count), random.uniform(25, 65, count))
    return pl.DataFrame(
        {
            "id": np.arange(count),
            "status": status,
            "age": age,
            "service": random.uniform(0, age - 20),
            "salary": random.lognormal(10.7, 0.4, count),
            "pension": random.lognormal(9, 0.6, count),
            "spouse_age": np.where(retired, age + random.normal(-2, 4, count), np.nan),
        },
        nan_to_null=True,
    )


if __name__ == "__main__":
    name, count, path = sys.argv[1:]
    frame = globals()[name](int(count))
    (frame.write_csv if path.endswith(".csv") else frame.write_parquet)(path)
