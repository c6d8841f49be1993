"""A simulated census is written a batch at a time."""

import polars as pl
import pytest
from polars.testing import assert_frame_equal
from support import ROOT

from mortalitylab.cli.studies.simulate import simulate as command
from mortalitylab.study.scaffold import simulate


def test_the_example_census_is_the_one_simulated(tmp_path):
    command(tmp_path / "census.csv", 8000, 1)
    assert (tmp_path / "census.csv").read_bytes() == (ROOT / "data/term/census.csv").read_bytes()


@pytest.mark.parametrize("name", ["census.csv", "census.parquet"])
def test_batches_make_one_census_with_no_repeats(name, tmp_path, monkeypatch):
    monkeypatch.setattr(simulate, "_BATCH", 100)
    command(path := tmp_path / name, 250, 1)
    read = pl.read_csv(path, try_parse_dates=True) if "csv" in name else pl.read_parquet(path)
    assert_frame_equal(read, simulate.simulate_census(250, seed=1))
    assert read["id"].to_list() == list(range(1, 251))
    assert not read.drop("id").is_duplicated().any()
