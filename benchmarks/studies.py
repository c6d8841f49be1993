"""Whole runs: starting up, what Prefect adds, each step of the usual shape, and growth."""

import json
import os
import sys
from collections.abc import Iterator
from pathlib import Path

import polars as pl

from benchmarks.bench import ROOT, Bench, Row, figures, seconds
from benchmarks.measuring import MORTALITYLAB, Cost, measure, repeats

_USUAL = """
name = "usual"
data = {{ path = {census} }}
expected = [{{ name = "sult", table = "sult" }}]
graduation = {{ ages = [40, 90], below = "sult" }}
{valuation}

[study]
start = 2015-01-01
end = 2024-12-31
weight = "amount"
by = ["{by}"]
factors = ["product", "smoker", "channel"]
"""
_RUN_OFTEN = """
import sys
from mortalitylab.study.runner import run_steps
for _ in range(int(sys.argv[3])):
    run_steps(sys.argv[1], sys.argv[2])
"""


def start(bench: Bench) -> Iterator[Row]:
    yield {"Command": "`--help`", **figures(min(repeats(lambda: measure(*MORTALITYLAB, "--help"))))}
    direct = min(repeats(lambda: _olmsted(bench, "--direct")))
    yield {"Command": "The Olmsted example with `--direct`", **figures(direct)}


def prefect(bench: Bench) -> Iterator[Row]:
    """With a Prefect home of its own, so that the user's profiles and server are never touched."""
    for name in [name for name in os.environ if name.startswith("PREFECT_")]:
        del os.environ[name]
    os.environ["PREFECT_HOME"] = str(bench.new_folder())
    direct = min(repeats(lambda: _olmsted(bench, "--direct"), 4))

    def row(way: str, cost: Cost) -> Row:
        added = seconds(cost.wall - direct.wall)
        return {
            "The Olmsted example": way,
            "Wall, s": seconds(cost.wall),
            "Over `--direct`, s": added,
        }

    yield row("With a temporary server, the first time", _olmsted(bench))
    yield row("With a temporary server", _olmsted(bench))

    from mortalitylab.pipelines.settings import study_settings

    with study_settings():
        from mortalitylab.pipelines.servers import full_server

        with full_server(None) as address:
            served = os.environ | {"PREFECT_API_URL": f"{address}/api"}
            yield row("With a server", min(repeats(lambda: _olmsted(bench, env=served), 15)))


def usual(bench: Bench) -> Iterator[Row]:
    sizes = bench.size(500_000), 10 * bench.size(500_000)
    (small, few), (large, many) = (
        bench.side("ours.study", _usual(bench, size, "sex", valued=size // 5), None)
        for size in sizes
    )
    for step in many:
        yield {
            "Step": step,
            f"{sizes[0]:,} policies, s": seconds(few[step][0]),
            f"{sizes[1]:,} policies, s": seconds(many[step][0]),
            "Its CPU, s": seconds(many[step][1]),
        }
    yield _growth("Policies", sizes[0], small, large)


def second_run(bench: Bench) -> Iterator[Row]:
    """Whole commands: the first run of the usual study, then one at another rate of interest."""
    policies = bench.size(5_000_000)
    study = _usual(bench, policies, "sex", valued=policies // 5)
    edited = study.with_name("edited.toml")
    edited.write_text(study.read_text().replace("interest = 0.04", "interest = 0.035"))

    def both() -> tuple[Cost, Cost]:
        out = bench.new_folder()
        return _direct(study, out), _direct(edited, out)

    first, second = map(min, zip(*repeats(both, 20), strict=True))
    yield _over(f"A run after a new interest rate, over the first, at {policies:,}", second, first)


def day_first(bench: Bench) -> Iterator[Row]:
    policies, costs = bench.size(1_000_000), []
    census = pl.read_parquet(bench.simulated("factored", policies))
    for pattern in ("%d/%m/%Y", "%Y-%m-%d"):
        study = bench.new_folder() / "study.toml"
        study.write_text(_USUAL.format(census='"census.csv"', by="sex", valuation=""))
        census.write_csv(study.with_name("census.csv"), date_format=pattern)
        costs.append(min(repeats(lambda study=study: _direct(study, bench.new_folder()))))
    yield _over(f"A study with day-first dates, over ISO dates, at {policies:,}", *costs)


def tables(bench: Bench) -> Iterator[Row]:
    studies = (_usual(bench, max(bench.size(500_000), 200_000), by) for by in ("region", "branch"))
    yield _growth("Tables", 5, *(bench.side("ours.study", study, None)[0] for study in studies))


def history(bench: Bench) -> Iterator[Row]:
    runs, folder, costs = bench.size(5), bench.new_folder() / "results", []
    study = _usual(bench, 50_000, "sex")
    for more in (runs, 9 * runs):
        measure(sys.executable, "-c", _RUN_OFTEN, study, folder, more)
        costs.append(bench.side("ours.study", study, folder)[0])
    yield _growth("Runs in the history", runs, *costs)


def _direct(study: Path, out: Path) -> Cost:
    return measure(*MORTALITYLAB, "run", study, "--direct", "--out", out)


def _over(work: str, cost: Cost, other: Cost) -> Row:
    times = {"Wall, s": seconds(cost.wall), "The other, s": seconds(other.wall)}
    return {"Work": work, **times, "Ratio": f"{cost.wall / other.wall:.2f}"}


def _olmsted(bench: Bench, *flags: str, env: dict[str, str] | None = None) -> Cost:
    study = ROOT / "data/olmsted/study.toml"
    return measure(*MORTALITYLAB, "run", study, "--out", bench.new_folder(), *flags, env=env)


def _usual(bench: Bench, policies: int, by: str, valued: int = 0) -> Path:
    study, valuation = bench.new_folder() / "study.toml", ""
    if valued:
        book = json.dumps(str(bench.simulated("policies", valued)))
        valuation = f"valuation = {{ policies = {book}, interest = 0.04 }}"
    census = json.dumps(str(bench.simulated("factored", policies)))
    study.write_text(_USUAL.format(census=census, by=by, valuation=valuation))
    return study


def _growth(what: str, count: int, small: Cost, large: Cost) -> Row:
    time, memory = large.wall / small.wall, large.gib / small.gib
    return {
        "Ten times the": f"{what}, {count:,} to {10 * count:,}",
        "Wall, s": f"{seconds(small.wall)} to {seconds(large.wall)}",
        "GiB": f"{small.gib:.2f} to {large.gib:.2f}",
        "Time grew by": f"{time:.1f}",
        "Memory grew by": f"{memory:.1f}",
        "Within ten": "yes" if max(time, memory) <= 10 else "**no**",
    }
