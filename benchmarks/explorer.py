"""A slice of a million cells, through the explorer's server: `python -m benchmarks.explorer`."""

import json
import tempfile
import threading
import time
from pathlib import Path

import httpx
import numpy as np
import polars as pl

import mortalitylab as ml
from mortalitylab.explorer.server import listen, make_server

_STUDY = """
name = "cells"
data.path = "cells.parquet"
study.factors = ["region", "plan"]
expected = [{ name = "sult", table = "sult" }]
graduation.method = "none"
"""
_SLICE = {"basis": "sult", "across": "age", "panels": "year", "series": "plan", "bands": {"age": 5}}


def main() -> None:
    axes = {"age": range(40, 90), "year": range(2005, 2025), "policy_year": range(1, 21)}
    axes |= {"region": list("ABCDEFGHIJ"), "plan": list("VWXYZ")}
    cells = pl.DataFrame({"exposure": [100.0]})
    for name, values in axes.items():
        cells = cells.join(pl.DataFrame({name: values}), how="cross")
    deaths = np.random.default_rng(0).poisson(3e-4 * 1.12 ** cells["age"].to_numpy())
    with tempfile.TemporaryDirectory() as name, listen(None) as listener:
        folder = Path(name)
        cells.with_columns(deaths=deaths).write_parquet(folder / "cells.parquet")
        (folder / "study.toml").write_text(_STUDY)
        results = ml.run_study(folder / "study.toml")
        server, address = make_server(results.folder / "warehouse.duckdb", listener)
        threading.Thread(target=server.run, args=[[listener]], daemon=True).start()
        url = httpx.URL(address).copy_with(path="/view").copy_add_param("state", json.dumps(_SLICE))
        times = []
        with httpx.Client(trust_env=False, timeout=60) as client:
            for _ in range(11):
                start = time.perf_counter()
                rows = client.get(url).raise_for_status().json()["rows"]
                times.append(time.perf_counter() - start)
        print(
            f"{results.experience.height:,} cells to {len(rows):,} rows: {np.median(times):.2f} s"
        )


if __name__ == "__main__":
    main()
