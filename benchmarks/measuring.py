"""The time and peak memory of a command, in a process of its own."""

import json
import os
import subprocess
import sys
import time
from collections.abc import Callable, Iterator, Mapping
from typing import NamedTuple, TypeVar

Outcome = TypeVar("Outcome")

MORTALITYLAB = (sys.executable, "-m", "mortalitylab")
MOST_REPEATS = 5


class Cost(NamedTuple):
    wall: float
    cpu: float
    gib: float  # the peak resident memory of the largest process


def measure(*command: object, env: Mapping[str, str] | None = None) -> Cost:
    """From start to exit. A command that fails ends the benchmark, with what it wrote."""
    # A process starts with its parent's peak memory as its own, so a small one stands between.
    between = [sys.executable, "-I", "-S", __file__, *map(str, command)]
    done = subprocess.run(between, capture_output=True, text=True, env=env)
    if done.returncode:
        sys.exit(f"{done.stderr}\nThis failed: {' '.join(map(str, command))}")
    return Cost(*json.loads(done.stdout))


def repeats(work: Callable[[], Outcome], seconds: float = 8) -> Iterator[Outcome]:
    """Do the work five times, or until so many seconds have gone."""
    deadline = time.perf_counter() + seconds
    for _ in range(MOST_REPEATS):
        yield work()
        if time.perf_counter() > deadline:
            return


def _watch(command: list[str]) -> int:
    began = time.perf_counter()
    process = subprocess.Popen(command, stdout=sys.stderr)
    _, status, usage = os.wait4(process.pid, 0)
    peak = usage.ru_maxrss / (1 << (30 if sys.platform == "darwin" else 20))
    print(json.dumps([time.perf_counter() - began, usage.ru_utime + usage.ru_stime, peak]))
    return int(status != 0)


if __name__ == "__main__":
    sys.exit(_watch(sys.argv[1:]))
