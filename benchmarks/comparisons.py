"""The same work on the same inputs, by us and by a peer."""

import json
import shutil
from collections.abc import Iterator
from pathlib import Path

import duckdb

from benchmarks.bench import Answer, Bench, Row, confirm_same, seconds
from benchmarks.measuring import MORTALITYLAB, Cost, measure, repeats

# A day after the last issue, since actxps drops a policy that is issued on a study's last day.
_END = "2025-01-01"
_POLICY_YEARS = """
name = "policy-years"
data = {{ path = {census} }}
study = {{ end = {end}, by = ["sex"], age = "policy", count_exit_day = true, method = "annual" }}
graduation = {{ method = "none" }}
"""


def parquet(bench: Bench) -> Iterator[Row]:
    policies = bench.size(5_000_000)
    census = bench.simulated("comparable", policies)
    ours = _net_of_start_up(bench, census)
    theirs = bench.side("peers.policy_years", census, _END, peer="actxps")
    yield _compared(f"A study of {policies:,} policies in Parquet", "actxps", ours, theirs, 1e-9)


def csv(bench: Bench) -> Iterator[Row]:
    census = bench.simulated("comparable", bench.size(5_000_000), "csv")
    ours = _net_of_start_up(bench, census)
    theirs = bench.side("peers.bare_load", census, bench.new_folder())
    yield _compared("The same from CSV", "DuckDB's bare load", ours, theirs, 0)


def kaplan_meier(bench: Bench) -> Iterator[Row]:
    yield _on_lives(bench, "Kaplan-Meier", "kaplan_meier", 1e-6)


def weibull(bench: Bench) -> Iterator[Row]:
    yield _on_lives(bench, "Weibull fit", "weibull", 1e-4)  # where lifelines' search stops


def reserves(bench: Bench) -> Iterator[Row]:
    count = bench.size(1_000_000)
    policies = bench.simulated("policies", count)
    ours = bench.side("ours.reserves", policies)
    theirs = bench.side("peers.reserves", policies, peer="pyliferisk")
    yield _compared(f"Premium and reserve, {count:,} policies", "pyliferisk", ours, theirs, 1e-10)


def endowments(bench: Bench) -> Iterator[Row]:
    policies = bench.simulated("endowments", count := bench.size(1_000_000))
    ours = bench.side("ours.endowments", policies)
    theirs = bench.side("peers.endowments", policies, peer="pyliferisk")
    yield _compared(f"Endowment reserves, {count:,} contracts", "pyliferisk", ours, theirs, 1e-10)


def basic_term(bench: Bench) -> Iterator[Row]:
    tables = bench.new_folder()
    theirs = bench.side("peers.basic_term", tables, peer="lifelib")
    ours = bench.side("ours.basic_term", tables)
    yield _compared("BasicTerm_ME, 10,000 points", "lifelib", ours, theirs, 1e-10)


def _on_lives(bench: Bench, work: str, side: str, tolerance: float) -> Row:
    count = bench.size(1_000_000)
    lives = bench.simulated("lives", count)
    ours = bench.side(f"ours.{side}", lives)
    theirs = bench.side(f"peers.{side}", lives, peer="lifelines")
    return _compared(f"{work}, {count:,} lives", "lifelines", ours, theirs, tolerance)


def _net_of_start_up(bench: Bench, census: Path) -> tuple[Cost, Answer]:
    """The whole command, less its time on a small file of the same kind."""
    small, _ = _policy_year_study(bench, bench.simulated("comparable", 1000, census.suffix[1:]))
    large, answer = _policy_year_study(bench, census)
    return Cost(large.wall - small.wall, large.cpu - small.cpu, large.gib), answer


def _policy_year_study(bench: Bench, census: Path) -> tuple[Cost, Answer]:
    study = bench.new_folder() / "study.toml"
    study.write_text(_POLICY_YEARS.format(census=json.dumps(str(census)), end=_END))
    out = study.with_name("results")

    def run() -> Cost:
        shutil.rmtree(out, ignore_errors=True)
        return measure(*MORTALITYLAB, "run", study, "--direct", "--out", out)

    cost = min(repeats(run))
    with duckdb.connect(out / "warehouse.duckdb", read_only=True) as warehouse:
        cells = """SELECT sum(events) AS deaths, sum(initial_exposure) AS exposure
            FROM exposure GROUP BY sex, policy_year ORDER BY sex, policy_year"""
        totals = """SELECT (SELECT count(*) FROM records) AS policies,
            (SELECT sum(events) FROM exposure) AS all_deaths"""
        return cost, warehouse.sql(cells).fetchnumpy() | warehouse.sql(totals).fetchnumpy()


def _compared(
    work: str, peer: str, ours: tuple[Cost, Answer], theirs: tuple[Cost, Answer], tolerance: float
) -> Row:
    gap = confirm_same(work, ours[1], theirs[1], tolerance)
    own, other = ours[0], theirs[0]
    return {
        "Work": work,
        "Peer": peer,
        "Ours, s": seconds(own.wall),
        "Theirs, s": seconds(other.wall),
        "Theirs over ours": f"{other.wall / own.wall:.2f}",
        "By CPU time": f"{other.cpu / own.cpu:.2f}",
        "Ours, GiB": f"{own.gib:.2f}",
        "Theirs, GiB": f"{other.gib:.2f}",
        "Gap": f"{gap:.0e}" if gap else "0",
    }
