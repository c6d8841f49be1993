"""Ingest from PostgreSQL, over its own COPY to a file: `python -m benchmarks.databases [POLICIES]`.

The server is started on loopback and holds a simulated census. Ingest is the whole step: the
query, the hash and every check. CPU time is the client's and the server's together.
"""

import sys
import time
from collections.abc import Callable

import psutil

from mortalitylab.ingest.options import DataOptions, Scope
from mortalitylab.ingest.partitions.parts import Partitions
from mortalitylab.ingest.sources.lookup import Sources
from mortalitylab.study.scaffold.simulate import census_batches
from mortalitylab.study.steps.ingest import ingest
from mortalitylab.warehouse.connections import workspace
from tests import servers

REPEATS = 3


def best_times(work: Callable[[], None], server: psutil.Process) -> tuple[float, float]:
    """The least wall and CPU seconds of a few repeats."""

    def cpu() -> float:
        time.sleep(0.5)  # for the server to count the process that has just ended
        used = server.cpu_times()
        return time.process_time() + used.children_user + used.children_system

    walls, cpus = [], []
    for _ in range(REPEATS):
        before, began = cpu(), time.perf_counter()
        work()
        walls.append(time.perf_counter() - began)
        cpus.append(cpu() - before)
    return min(walls), min(cpus)


def main(policies: int) -> None:
    with servers.postgresql() as server:
        with server.cursor() as cursor:
            for batch in census_batches(policies, seed=1):
                cursor.adbc_ingest("census", batch.to_arrow(), mode="create_append")
        server.execute("VACUUM (FREEZE, ANALYZE) census", "CHECKPOINT")
        pid = (server.folder / "data/postmaster.pid").read_text().split()[0]

        def copy() -> None:
            server.execute(f"COPY census TO '{server.folder}/census.csv' (FORMAT csv, HEADER)")

        def fetch() -> None:
            Sources().find(server.url(), query="census")

        def read() -> None:
            data, scope = DataOptions(path=server.url()), Scope(end="2024-12-31", by="sex")
            with workspace() as connection:
                records = ingest(data, scope, Sources(), Partitions(connection)).records
            assert records.counts.read == policies

        works = {"COPY to a CSV file": copy, "Fetch and hash": fetch, "The whole of ingest": read}
        times = {name: best_times(work, psutil.Process(int(pid))) for name, work in works.items()}
    print(f"| {policies:,} policies | Wall, s | CPU, s | Wall over COPY | CPU over COPY |")
    print("|---|--:|--:|--:|--:|")
    copy_wall, copy_cpu = times["COPY to a CSV file"]
    for name, (wall, cpu) in times.items():
        print(
            f"| {name} | {wall:.2f} | {cpu:.2f} | {wall / copy_wall:.2f} | {cpu / copy_cpu:.2f} |"
        )


if __name__ == "__main__":
    main(int(sys.argv[1]) if sys.argv[1:] else 5_000_000)
