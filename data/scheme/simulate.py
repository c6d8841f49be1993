"""Writes this example's two files: a simulated scheme whose force is 1.2 times Pri-2012's."""

import datetime as dt
from pathlib import Path

import numpy as np
import polars as pl

import mortalitylab as ml

HERE = Path(__file__).parent
TABLES = {"F": "soa:3533", "M": "soa:3534"}
START, YEARS, MULTIPLE = dt.date(2020, 1, 1), 5, 1.2


def pensioners(random, sex, count):
    ages = random.uniform(60, 88, count)
    table = ml.Adjusted(ml.read_table(TABLES[sex]), force_multiple=MULTIPLE)
    lifetimes = table.life(ages).quantile(random.random(count))

    def day(years):
        return [START + dt.timedelta(days=int(365.25 * each)) for each in years]

    return pl.DataFrame(
        {
            "sex": sex,
            "birth_date": day(-ages),
            "entry_date": START,
            "exit_date": day(lifetimes),
            "status": np.where(lifetimes < YEARS, "death", "active"),
            "amount": np.round(random.lognormal(9, 0.6, count), -1),
        }
    ).with_columns(pl.when(pl.col("status") == "death").then("exit_date"))


if __name__ == "__main__":
    random = np.random.default_rng(2)
    lives = pl.concat([pensioners(random, "F", 160), pensioners(random, "M", 240)])
    lives = lives.with_row_index("id", offset=1)
    lives.write_csv(HERE / "pensioners.csv")
    alive = lives.filter(status="active")
    alive.select("id", "sex", "birth_date", status=pl.lit("pensioner"), pension="amount").write_csv(
        HERE / "members.csv"
    )
