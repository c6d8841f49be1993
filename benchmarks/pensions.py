"""A scheme of 100,000 members: the usual work, then three tranches beside release 0.1.0's one."""

import json
import os
import shutil
import sys
from collections.abc import Iterator

import numpy as np

from benchmarks.bench import Bench, Row, figures
from benchmarks.measuring import Cost, measure

_FIRST_RELEASE = "f5f0a97"  # the commit of 0.1.0
_MONTHLY = "monthly, on a generational table"


def pensions(bench: Bench) -> Iterator[Row]:
    """Release 0.1.0 comes from this clone's history, and runs on the same libraries."""
    members = bench.simulated("members", count := bench.size(100_000))
    first = _in_first_release(bench, "ours.scheme", members, _MONTHLY)
    rows = {f"{_MONTHLY}, by release 0.1.0": first}
    for shape in (
        _MONTHLY,
        f"{_MONTHLY}, in three tranches",
        "yearly pensions",
        "yearly, with cash flows and sensitivities",
    ):
        rows[shape], _ = bench.side("ours.scheme", members, shape)
    for work, cost in rows.items():
        ratio = f"{cost.cpu / first.cpu:.2f}"
        yield {f"{count:,} members": work, **figures(cost), "CPU, over 0.1.0's": ratio}


def _in_first_release(bench: Bench, name: str, *arguments: object) -> Cost:
    """As `Bench.side`, with that release's own package and benchmark."""
    home, out = bench.folder / "release-0.1.0", bench.scratch / "answer.npz"
    if not home.exists():
        archive = bench.scratch / "release.zip"
        measure("git", "archive", "--output", archive, _FIRST_RELEASE)
        shutil.unpack_archive(archive, draft := bench.new_folder())
        draft.replace(home)
    given = [json.dumps(argument, default=str) for argument in arguments]
    # With -P, the working folder's package does not come before the release's.
    command = [sys.executable, "-P", "-m", "benchmarks.side", name, out, *given]
    whole = measure(*command, env={**os.environ, "PYTHONPATH": str(home)})
    with np.load(out) as saved:
        return Cost(*saved["seconds"], whole.gib)
