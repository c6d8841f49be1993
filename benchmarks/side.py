"""Times one piece of work: `python -m benchmarks.side MODULE.FUNCTION OUT [ARGUMENT...]`.

The function is a generator of three stages. It makes ready and yields the work, which alone is
timed; it is sent the work's result, and yields its answer as arrays by name. Peers run this in
their own environments, so it needs only NumPy.
"""

import importlib
import json
import sys
import time
from collections.abc import Callable, Generator
from typing import Any

import numpy as np

from benchmarks.measuring import repeats

Stages = Generator[Any, Any, None]


def _main(name: str, out: str, *arguments: str) -> None:
    module, _, function = name.rpartition(".")
    begin: Callable[..., Stages] = getattr(
        importlib.import_module(f"benchmarks.{module}"), function
    )
    stages = begin(*map(json.loads, arguments))
    work, last = next(stages), []

    def timed() -> tuple[float, float]:
        last.clear()  # so that two results are never held at once
        wall, cpu = time.perf_counter(), time.process_time()
        last.append(work())
        return time.perf_counter() - wall, time.process_time() - cpu

    seconds = min(repeats(timed, 4))
    np.savez(out, seconds=seconds, **stages.send(last[0]))


if __name__ == "__main__":
    _main(*sys.argv[1:])
