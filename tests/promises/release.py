"""Writes released/VERSION.tar.xz: a results folder and table files, all from simulated data.

Run it once for each release, as `make release-files`. The archive is never changed afterwards.
"""

import json
import socket
import sys
import tarfile
import tempfile
import zipfile
from importlib.metadata import version
from pathlib import Path

import duckdb
import polars as pl
from support import ROOT, command, gompertz_cells, write_study

RELEASED = Path(__file__).with_name("released")
ENDINGS = ("csv", "parquet", "xlsx", "xml")

STUDY = """\
name = "simulated"

[data]
path = "census.csv"

[study]
start = 2020-01-01
end = 2024-12-31
by = ["sex"]
factors = ["product"]

[[expected]]
name = "SULT"
table = "sult"

[analysis]
transitions = true

[graduation]
method = "gompertz"
ages = [40, 90]
below = "sult"

[validation]
min_events = {min_events}

[valuation]
policies = "policies.csv"
interest = {interest}

[pension]
members = "members.csv"
interest = {interest}
accrual = 0.015
retirement_age = 65

[uncertainty]
draws = 4
"""


def must(*arguments, status=0):
    done = command(*arguments)
    assert done.exit_code == status, done.output
    return done.stdout


def write_results(folder):
    """Three runs, the second failed and the first approved, and an analyst's table and view."""
    folder.mkdir()
    must("simulate", "--policies", 2000, "--seed", 1, "-o", census := folder / "census.csv")
    with census.open("a") as rows:
        rows.write(census.read_text().splitlines()[-1] + "\n")  # one id twice, to be rejected
    for name in ("policies.csv", "members.csv"):
        pl.read_csv(ROOT / "data/olmsted" / name).gather_every(15).write_csv(folder / name)
    for min_events, interest, status in ((20, 0.05, 0), (10_000, 0.05, 3), (20, 0.04, 0)):
        (folder / "study.toml").write_text(STUDY.format(min_events=min_events, interest=interest))
        must("run", folder / "study.toml", "--direct", status=status)
    for manifest in folder.glob("results/simulated/runs/*/run.json"):
        # It notes where the study was, which must not name this machine's folders.
        manifest.write_text(manifest.read_text().replace(str(folder.resolve()), "/study"))
    must("approve", folder / "results/simulated", "--as", "first", "--by", "pricing", "--run", 1)
    with duckdb.connect(folder / "results/simulated/warehouse.duckdb") as warehouse:
        warehouse.execute("CREATE TABLE notes AS SELECT 'Checked' AS note")
        warehouse.execute("CREATE VIEW at_65 AS SELECT sex, q FROM life_table WHERE age = 65")
    return folder / "results/simulated"


def select_results(folder):
    cells = (gompertz_cells(share, policy_year=year) for year, share in enumerate((0.6, 0.8, 1), 1))
    pl.concat(cells).write_csv(folder / "cells.csv")
    study = write_study(folder, data={"path": "cells.csv"}, graduation={"select_years": 2})
    must("run", study, "--direct")
    return folder / "results/test"


def write_tables(results, stem):
    """The table in each format, and beside them its rows straight from the warehouse."""
    stem.parent.mkdir(exist_ok=True)
    for ending in (*ENDINGS, "fac"):
        must("export", results, "-o", f"{stem}.{ending}")
    with duckdb.connect(results / "warehouse.duckdb", read_only=True) as warehouse:
        rows = warehouse.sql("FROM life_table").pl()
    kept = rows.select(pl.col("^(sex|age|policy_year|q|age_basis|base_year)$"))
    stem.with_suffix(".json").write_text(json.dumps(kept.to_dicts()))


def contents(path):
    """A file's bytes, and whatever it holds compressed."""
    yield path.read_bytes()
    if path.suffix == ".xlsx":
        with zipfile.ZipFile(path) as book:
            yield from map(book.read, book.namelist())
    elif path.suffix == ".parquet":
        yield pl.read_parquet(path).write_csv().encode()
    elif path.suffix == ".duckdb":
        with duckdb.connect(path, read_only=True) as warehouse:
            tables = warehouse.sql("SELECT schema_name || '.' || table_name FROM duckdb_tables()")
            for (table,) in tables.fetchall():
                yield repr(warehouse.sql(f"FROM {table}").fetchall()).encode()


def refuse_traces(folder, scratch):
    names = {scratch.name, str(ROOT), sys.prefix, f"{Path.home()}/", socket.gethostname()}
    traces = {name for name in names if len(name) > 5}  # a shorter one turns up by chance
    for path in (each for each in folder.rglob("*") if each.is_file()):
        for content in contents(path):
            for trace in traces:
                assert trace.encode() not in content, f"{path.name} holds {trace}"


def anonymous(member):
    assert not member.linkname.startswith("/"), member.name
    return member.replace(uid=0, gid=0, uname="", gname="", mtime=0, deep=False)


if __name__ == "__main__":
    archive = RELEASED / f"{version('mortalitylab')}.tar.xz"
    if archive.exists():
        sys.exit(f"{archive.name} exists, and what was released is never changed.")
    with tempfile.TemporaryDirectory() as name:
        scratch = Path(name)
        (kept := scratch / "kept").mkdir()
        write_tables(write_results(kept / "study"), kept / "tables/ultimate")
        write_tables(select_results(scratch), kept / "tables/select")
        refuse_traces(kept, scratch)
        RELEASED.mkdir(exist_ok=True)
        with tarfile.open(archive, "w:xz", preset=9) as packed:
            packed.add(kept, ".", filter=anonymous)
    print(f"{archive.name}: {archive.stat().st_size:,} bytes")
