"""Time and peak memory of `mortalitylab run` as a simulated census grows.

    python -m benchmarks.scale FOLDER [--millions 1 10 100] [--format parquet] [--workers N]

Each size is simulated, run, and run again from the cache, each in a process of its own.
100 million policies need about 20 GB free in FOLDER. The exit status is 1 if the memory allowed
is exceeded, or if time or memory grows faster than the data.
"""

import argparse
import itertools
import sys
import tempfile
from pathlib import Path

from benchmarks.measuring import MORTALITYLAB, Cost, measure

MEMORY_GIB = 4
STUDY = """
name = "scale"
data = {{ path = "{census}" }}
graduation = {{ ages = [40, 90], below = "sult" }}
resources = {{ memory = "{memory}GiB" }}

[study]
start = 2015-01-01
end = 2024-12-31
by = ["sex"]
factors = ["product"]
policy_years = true
"""


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path)
    parser.add_argument("--millions", type=int, nargs="+", default=[1, 10, 100])
    parser.add_argument("--format", choices=["csv", "parquet"], default="parquet")
    parser.add_argument("--workers", type=int)
    options = parser.parse_args()
    spread = ["--workers", options.workers] if options.workers else []

    print("| Million policies | Command | Wall s | CPU s | Peak GiB |\n|--:|---|--:|--:|--:|")
    costs: dict[int, list[Cost]] = {}
    for millions in sorted(options.millions):
        with tempfile.TemporaryDirectory(dir=options.folder) as name:
            census, study = Path(name, f"census.{options.format}"), Path(name, "study.toml")
            study.write_text(STUDY.format(census=census.name, memory=MEMORY_GIB))
            commands = {
                "simulate": ["simulate", "-o", census, "--policies", millions * 10**6],
                "run": ["run", study, "--direct", *spread],
                "run again": ["run", study, "--direct", *spread],
            }
            for title, command in commands.items():
                cost = measure(*MORTALITYLAB, *command)
                costs.setdefault(millions, []).append(cost)
                figures = f"{cost.wall:.1f} | {cost.cpu:.1f} | {cost.gib:.2f}"
                print(f"| {millions} | {title} | {figures} |", flush=True)

    if any(cost.gib > MEMORY_GIB for each in costs.values() for cost in each):
        sys.exit(f"A process took more than {MEMORY_GIB} GiB.")
    for (small, before), (large, after) in itertools.pairwise(costs.items()):
        runs = zip(before[1:], after[1:], strict=True)
        growth = [max(each) for each in zip(*(ratios(*pair) for pair in runs), strict=True)]
        print(
            "Data x{:g}: wall x{:.1f}, CPU x{:.1f}, memory x{:.1f}".format(large / small, *growth)
        )
        if max(growth) > large / small:
            sys.exit("That is faster than the data grows.")


def ratios(before: Cost, after: Cost) -> list[float]:
    return [new / old for old, new in zip(before, after, strict=True)]


if __name__ == "__main__":
    main()
