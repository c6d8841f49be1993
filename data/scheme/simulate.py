"""Writes this example's files: a simulated scheme whose force is 1.2 times Pri-2012's."""

import datetime as dt
from pathlib import Path

import numpy as np
import polars as pl

import mortalitylab as ml

HERE = Path(__file__).parent
TABLES = {"F": "soa:3533", "M": "soa:3534"}
START, YEARS, MULTIPLE = dt.date(2020, 1, 1), 5, 1.2
OPENING, CLOSING = dt.date(2024, 1, 1), dt.date(2025, 1, 1)
# The years in which each tranche was earned, and its increase in 2024, when prices rose by 4%.
TRANCHES = {"pre97": (0, 1997, 0.03), "post97": (1997, 2005, 0.04), "post05": (2005, 9999, 0.025)}
PAY_RISE, WITHDRAWAL, ACCRUAL = 0.05, 0.04, 0.015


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


def staff(random, count, first_id):
    """Active and deferred members, of whom the last few join in 2024."""
    for number in range(count):
        age, is_new = random.uniform(35, 58.9), number >= count - 5
        joined = 2024.5 if is_new else 2024 - random.uniform(3, age - 20)
        left = random.choice(
            [random.uniform(joined + 2, 2024.0) if not is_new else 9999, 2024.5, 9999],
            p=[0.4, 0.6 * WITHDRAWAL, 0.6 * (1 - WITHDRAWAL)],
        )
        yield {
            "id": first_id + number,
            "sex": random.choice(["F", "M"]),
            "birth_date": OPENING - dt.timedelta(days=int(365.25 * age)),
            "joined": joined,
            "left": 9999 if is_new else left,
            "pay": random.lognormal(10.6, 0.3),
        }


def service(joined, left):
    return {name: max(min(left, b) - max(joined, a), 0) for name, (a, b, _) in TRANCHES.items()}


def members(lives, others, date):
    """The member file at a valuation date."""
    later, rows = date.year - OPENING.year, []

    def add(life, status, pensions=(), **columns):
        amounts = {
            f"pension_{name}": round(amount * (1 + TRANCHES[name][2]) ** later, 2)
            for name, amount in dict(pensions).items()
            if amount
        }
        person = {key: life[key] for key in ("id", "sex", "birth_date")}
        own = {"nra": 60 if life["sex"] == "F" else None}
        own["spouse_older"] = None if status == "dependant" else 3 if life["sex"] == "F" else -3
        rows.append({**person, "status": status, **own, **amounts, **columns})

    for life in lives.rows(named=True):
        years = service(life["birth_date"].year + 25, life["birth_date"].year + 60)
        pensions = {k: life["amount"] * each / sum(years.values()) for k, each in years.items()}
        if not life["exit_date"] or life["exit_date"] >= date:
            add(life, "pensioner", pensions)
        elif life["id"] % 4:  # three in four leave a spouse
            is_widow = life["sex"] == "M"
            born = life["birth_date"] + dt.timedelta(days=1096 if is_widow else -1096)
            spouse = {"id": 1000 + life["id"], "sex": "F" if is_widow else "M", "birth_date": born}
            add(spouse, "dependant", {name: each / 2 for name, each in pensions.items()})
    for life in others:
        years = service(life["joined"], min(life["left"], date.year))
        if life["left"] <= date.year:
            add(life, "deferred", {k: ACCRUAL * life["pay"] * each for k, each in years.items()})
        elif life["joined"] < date.year:
            served = {f"service_{name}": round(each, 3) for name, each in years.items() if each}
            add(life, "active", salary=round(life["pay"] * (1 + PAY_RISE) ** later), **served)
    frame = pl.DataFrame(rows, infer_schema_length=None)
    amounts = [f"{kind}_{name}" for kind in ("pension", "service") for name in TRANCHES]
    return frame.select(pl.exclude(amounts), *amounts).sort("id")


if __name__ == "__main__":
    random = np.random.default_rng(2)
    lives = pl.concat([pensioners(random, "F", 160), pensioners(random, "M", 240)])
    lives = lives.with_row_index("id", offset=1)
    lives.write_csv(HERE / "pensioners.csv")
    others = list(staff(random, 150, first_id=501))
    members(lives, others, OPENING).write_csv(HERE / "members-2024.csv")
    members(lives, others, CLOSING).write_csv(HERE / "members.csv")
    pl.DataFrame({"age": range(20, 65), "withdrawal": WITHDRAWAL}).write_csv(HERE / "service.csv")
