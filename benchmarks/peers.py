"""The peers' side of each comparison, in the stages of `side.py`.

Each function runs in its peer's environment, and so does its own importing.
"""

import itertools
from typing import Any

from benchmarks.side import Stages


def policy_years(path: str, end: str) -> Stages:
    """Exposure and its summary, from a frame in memory."""
    import actxps
    import polars as pl

    names = {"pol_num": "id", "term_date": "exit_date"}
    census = pl.read_parquet(path).select("sex", "issue_date", "status", **names)

    def work() -> Any:
        exposed = actxps.ExposedDF(census, end, target_status="death", default_status="active")
        return exposed.group_by("sex", "pol_yr").exp_stats().data

    cells = yield work
    yield {"deaths": cells["claims"].to_numpy(), "exposure": cells["exposure"].to_numpy()}


def bare_load(path: str, folder: str) -> Stages:
    """A CSV file into a table on disk."""
    import duckdb

    files = (f"{folder}/{number}.duckdb" for number in itertools.count())

    def work() -> str:
        with duckdb.connect(file := next(files)) as database:
            database.execute("CREATE TABLE census AS FROM read_csv($path)", {"path": path})
        return file

    with duckdb.connect((yield work)) as database:
        totals = "count(*) AS policies, count(*) FILTER (status = 'death') AS all_deaths"
        answer = database.table("census").aggregate(totals).fetchnumpy()
    yield answer
