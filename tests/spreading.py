"""Data for runs in parts, and what it means for two runs to agree."""

import datetime as dt

import polars as pl
from polars.testing import assert_frame_equal

from mortalitylab.study.scaffold.simulate import simulate_census

SCOPE = {
    "start": dt.date(2015, 1, 1),
    "end": dt.date(2024, 12, 31),
    "by": ["sex"],
    "factors": ["product"],
    "policy_years": True,
}


def census(rows):
    return simulate_census(rows, seed=3)


def untidy_census(rows):
    """With labels in two cases, bad amounts throughout, and duplicates far from their twins."""
    policies, number = census(rows), pl.col("id")
    return pl.concat([policies, policies[:50:7]]).with_columns(
        # The first rows alone would make the lower case the usual spelling.
        sex=pl.when(number < rows * 0.4).then(pl.col("sex").str.to_lowercase()).otherwise("sex"),
        amount=pl.when(number % 97 == 0).then(-1).otherwise("amount"),
    )


def assert_same(results, expected):
    assert results.summary.replace(str(results.folder), "") == expected.summary.replace(
        str(expected.folder), ""
    )
    assert [note for note in results.warnings if "in one process" not in note] == [
        *expected.warnings
    ]
    for name in ("rejects", "survival", "exposure", "crude_rates", "fits", "life_table"):
        ours, theirs = getattr(results, name), getattr(expected, name)
        assert_frame_equal(ours, theirs, rel_tol=1e-12, abs_tol=0)
    assert_frame_equal(*(run.sql("FROM records ORDER BY ALL") for run in (results, expected)))
    ledgers = (pl.read_parquet(run.folder / "runs/1/ledger.parquet") for run in (results, expected))
    # The whole data's ledger has a day's events and its entries and exits in separate rows.
    keys = pl.col("^label_.*$", "day")
    days = (ledger.group_by(keys).sum().sort(keys) for ledger in ledgers)
    assert_frame_equal(*days, abs_tol=1e-3)
