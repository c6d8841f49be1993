"""What Prefect adds to the Olmsted example, from start to exit: `orchestration.py [REPEATS]`.

CPU time includes a temporary server's, and not that of a server which was running already.
"""

import os
import resource
import statistics
import subprocess
import sys
import tempfile
import time
from pathlib import Path

STUDY = Path(__file__).parents[1] / "data/olmsted/study.toml"


def timed(*flags, **environment):
    with tempfile.TemporaryDirectory() as results:
        command = [sys.executable, "-m", "mortalitylab", "run", STUDY, "--out", results, *flags]
        before, start = resource.getrusage(resource.RUSAGE_CHILDREN), time.perf_counter()
        subprocess.run(command, env=os.environ | environment, check=True, capture_output=True)
        wall, after = time.perf_counter() - start, resource.getrusage(resource.RUSAGE_CHILDREN)
    return wall, after.ru_utime + after.ru_stime - before.ru_utime - before.ru_stime


def show(label, repeats, *flags, **environment):
    times = [timed(*flags, **environment) for _ in range(repeats)]
    wall, cpu = map(statistics.median, zip(*times, strict=True))
    print(f"{label:<34}{wall:>6.1f} s{cpu:>6.1f} s of CPU", flush=True)


def main(repeats):
    from mortalitylab.pipelines.settings import study_settings

    show("--direct", repeats, "--direct")
    show("A temporary server, the first time", 1)
    show("A temporary server", repeats)
    with study_settings():
        from mortalitylab.pipelines.servers import full_server

        with full_server(None) as address:
            show("A running server", repeats, PREFECT_API_URL=f"{address}/api")


if __name__ == "__main__":
    for name in [name for name in os.environ if name.startswith("PREFECT_")]:
        del os.environ[name]
    with tempfile.TemporaryDirectory() as os.environ["PREFECT_HOME"]:
        main(int(sys.argv[1]) if sys.argv[1:] else 3)
