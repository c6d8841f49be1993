"""Times mortalitylab beside its peers, and prints the tables of docs/performance.md."""

import argparse
import os
import tempfile
from collections.abc import Iterable, Iterator
from pathlib import Path

from benchmarks import comparisons, in_force, pensions, studies, workloads
from benchmarks.bench import ROOT, Bench, Row

CASES = {
    "parquet": comparisons.parquet,
    "csv": comparisons.csv,
    "kaplan-meier": comparisons.kaplan_meier,
    "weibull": comparisons.weibull,
    "reserves": comparisons.reserves,
    "endowments": comparisons.endowments,
    "basic-term": comparisons.basic_term,
    "start": studies.start,
    "prefect": studies.prefect,
    "usual": studies.usual,
    "second-run": studies.second_run,
    "day-first": studies.day_first,
    "tables": studies.tables,
    "history": studies.history,
    "reading": workloads.reading,
    "valuation": workloads.valuation,
    "in-force": in_force.in_force,
    "pricing": workloads.pricing,
    "pensions": pensions.pensions,
    "graduation": workloads.graduation,
}


def print_tables(rows: Iterable[Row]) -> None:
    """Each row as it comes. Other headings start another table."""
    headings: list[str] = []
    for row in rows:
        if list(row) != headings:
            headings = list(row)
            rules = (
                "--:" if cell[:1].isdigit() and " " not in cell else "---" for cell in row.values()
            )
            print(f"\n| {' | '.join(headings)} |\n|{'|'.join(rules)}|")
        print(f"| {' | '.join(row.values())} |", flush=True)


def _rows(bench: Bench, names: list[str]) -> Iterator[Row]:
    for name in names:
        yield from CASES[name](bench)
    yield from bench.setting()


def main() -> None:
    parser = argparse.ArgumentParser("python -m benchmarks", description=__doc__)
    parser.add_argument("names", nargs="*", help=f"by default all: {', '.join(CASES)}")
    parser.add_argument("--shrink", type=int, default=1, help="divide the sizes by this")
    parser.add_argument(
        "--folder",
        type=Path,
        default=ROOT / "build/benchmarks",
        help="keeps the simulated files and the peers' environments",
    )
    options = parser.parse_args()
    if unknown := set(options.names) - set(CASES):
        parser.error(f"there is no case {min(unknown)}; there are {', '.join(CASES)}")
    if options.shrink < 1:
        parser.error("--shrink must be 1 or more")
    folder = options.folder.resolve()
    folder.mkdir(parents=True, exist_ok=True)
    os.chdir(ROOT)  # where each side finds this package
    with tempfile.TemporaryDirectory(dir=folder) as scratch:
        bench = Bench(folder, Path(scratch), options.shrink)
        print_tables(_rows(bench, options.names or list(CASES)))


if __name__ == "__main__":
    main()
