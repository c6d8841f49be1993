"""A study to explore, and its server."""

import threading
from contextlib import contextmanager

import polars as pl
from support import run

import mortalitylab as ml
from mortalitylab.explorer.server import listen, make_server

HOSTILE = "<img src=x onerror=alert(1)>%{y}'\"&amp;"
CENSUS = ml.simulate_census(6000, seed=3).with_columns(
    product=pl.when(pl.col("id") % 3 == 0)
    .then(pl.lit(HOSTILE))
    .when(pl.col("id") % 3 == 1)
    .then("product")
)


def publish(folder, date="2024-01-01", **more):
    CENSUS.write_parquet(folder / "census.parquet")
    CENSUS.head(200).filter(pl.col("issue_date").dt.year() < 2023).select(
        "id", "sex", "birth_date", "issue_date", "amount", benefit_type=pl.lit("whole_life")
    ).write_csv(folder / "policies.csv")
    sections = {
        "data": {"path": "census.parquet"},
        "study": {"end": "2024-12-31", "by": "sex", "factors": "product"},
        "expected": [{"name": "standard", "table": "sult"}],
        "graduation": {"method": "gompertz"},
        "valuation": {"policies": "policies.csv", "interest": 0.04, "date": date},
    }
    return run(folder, **{name: keys for name, keys in (sections | more).items() if keys})


@contextmanager
def serving(warehouse):
    with listen(None) as listener:
        server, address = make_server(warehouse, listener)
        thread = threading.Thread(target=server.run, args=[[listener]])
        thread.start()
        try:
            yield address
        finally:
            server.should_exit = True
            thread.join()
