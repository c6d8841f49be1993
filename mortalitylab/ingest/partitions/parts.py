"""Data in parts, each holding whole lives, so that the SQL for the whole can run on each.

Partitions are Parquet files in the spill folder, and the run's own connection sees their union as a
view. Data that has not been divided is one part: a table of that connection.
"""

import glob
import shutil
import tempfile
import threading
import uuid
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Generic, Protocol, TypeVar

import polars as pl

from mortalitylab.errors import ResourceError
from mortalitylab.warehouse.connections import Resources, spill_folder, workspace
from mortalitylab.warehouse.statements import Connection, literal, parquet_scan, run_file

Output = TypeVar("Output")
Step = Callable[[Connection], Output]

PART_ROWS = 2_000_000
WHOLE_ROWS = 12_000_000
PART_FORMAT = "FORMAT parquet, DICTIONARY_SIZE_LIMIT 256, WRITE_BLOOM_FILTER false"

_IN_ORDER = "ORDER BY file_number, walked_line"

# A process works on one task at a time, since each may take its whole allowance of memory.
_turn = threading.Lock()


class Workers(Protocol):
    """Other processes, which see the same files."""

    @property
    def count(self) -> int:
        """How many there are."""

    @property
    def threads(self) -> int | None:
        """The threads that each should use, where the study does not say."""

    def run(self, tasks: Sequence[Callable[[], Output]]) -> Iterator[Output]:
        """The result of each task, in order. A task may be run more than once."""


@dataclass(frozen=True)
class PartitionTask(Generic[Output]):
    """Work on a private database, which may leave a file."""

    work: Callable[[Connection, Path], Output]  # given where to write
    file: Path

    def here(self, connection: Connection) -> Output:
        """Do the work. Its file appears whole or not at all, however often it is cut short."""
        draft = self.file.with_name(f"{uuid.uuid4().hex}.draft")
        result = self.work(connection, draft)
        if draft.exists():
            draft.replace(self.file)
        return result

    def __call__(self, resources: Resources) -> Output:
        with _turn:
            if not self.file.parent.is_dir():
                raise ResourceError(
                    f"A worker cannot see {self.file.parent}. Set resources.spill_folder to "
                    "storage that every machine has at the same path."
                )
            with workspace(resources, self.file.with_name(uuid.uuid4().hex)) as connection:
                run_file(connection, "ingest/values")
                return self.here(connection)


class Partitions:
    """The rows of a study's data. With no `resources`, they are never divided."""

    def __init__(
        self,
        connection: Connection,
        resources: Resources | None = None,
        workers: Workers | None = None,
    ) -> None:
        self.connection, self.workers = connection, workers
        if resources and workers and not resources.threads:
            resources = resources.model_copy(update={"threads": workers.threads})
        self._resources = resources
        self._table = "staged"
        self._queries: list[str] = []  # for the rows of each part; none while the data is whole
        self._folders: list[Path] = []

    def wanted_for(self, rows: int) -> int:
        """How many parts some number of rows should be in."""
        if self._resources is None:
            return 1
        # Dividing costs time, which is worth paying only to hold memory down or to share the work.
        if not self.workers and not self._resources.memory and rows <= WHOLE_ROWS:
            return 1
        return max(-(-rows // PART_ROWS), 2 * self.workers.count if self.workers else 1, 1)

    def new_folder(self) -> Path:
        """An empty folder that the workers can see."""
        return Path(tempfile.mkdtemp(dir=spill_folder(self.connection)))

    def run(self, tasks: Sequence[PartitionTask[Output]]) -> Iterator[Output]:
        """Do tasks on the workers, or else one after another in this process."""
        calls = [partial(task, self._resources or Resources()) for task in tasks]
        return self.workers.run(calls) if self.workers else (call() for call in calls)

    def clear(self) -> None:
        """Forget the rows, leaving the data whole and their table's name free."""
        _drop(self.connection, self._table)
        for folder in self._folders:
            shutil.rmtree(folder, ignore_errors=True)
        self._table, self._queries, self._folders = "staged", [], []

    def gather_shuffled(self, files: Sequence[Path], count: int, has_lives: bool) -> None:
        """Take as `staged` the rows that parts/shuffle.sql has written to some files."""
        scan = _union(files)
        rows = f"SELECT * EXCLUDE (life_key, part) FROM {scan}"
        queries = [f"{rows} WHERE part = {part}" for part in range(count)]
        if has_lives and run_file(self.connection, "parts/tangled", rows=scan).item():
            tangled = _share(self.connection, "tangled", files[0].parent)
            apart = f"life_key IN (FROM {tangled})"
            queries = [f"{query} AND NOT {apart}" for query in queries] + [f"{rows} WHERE {apart}"]
            queries = [f"{query} {_IN_ORDER}" for query in queries]
        self._adopt("staged", queries, [files[0].parent], rows)

    def gather_pieces(self, shares: Sequence[Sequence[Path]], repeated: pl.Series) -> None:
        """Take each share of files as a part, and as one more the rows with some hashes of ids."""
        folder = shares[0][0].parent
        queries = [f"FROM {_union(files)}" for files in shares]
        rows = f"FROM {_union([file for files in shares for file in files])}"
        if repeated.len():
            repeated.to_frame().write_parquet(folder / "repeated.parquet")
            apart = f"hash(id) IN (FROM {parquet_scan(folder / 'repeated.parquet')})"
            queries = [f"{query} WHERE NOT {apart}" for query in queries]
            queries.append(f"{rows} WHERE {apart} {_IN_ORDER}")
        self._adopt("staged", queries, [folder], rows)

    def rewrite(
        self,
        step: Step[Output],
        into: str = "staged",
        sharing: Sequence[str] = (),
        only: Step[bool] | None = None,
    ) -> list[Output]:
        """Run on each part a step that leaves its rows in the table `into`.

        `sharing` names the tables of the run's connection that the step also reads. Those for which
        `only` is false stay as they are.
        """
        wanted = list(self.each(only)) if only else [True] * max(len(self._queries), 1)
        if not any(wanted):
            return []
        if not self._queries:
            self._table = into
            return [step(self.connection)]
        folder = self.new_folder()
        files = {at: folder / f"{at}.parquet" for at, is_wanted in enumerate(wanted) if is_wanted}
        results = list(self._on_each(step, files, into, sharing))
        queries = [
            f"FROM {parquet_scan(files[at])}" if at in files else query
            for at, query in enumerate(self._queries)
        ]
        if all(wanted):
            self._adopt(into, queries, [folder], f"FROM {_union([*files.values()])}")
        else:
            folders, self._folders = [*self._folders, folder], []
            rows = " UNION ALL ".join(f"({query})" for query in queries)
            self._adopt(into, queries, folders, rows)
        return results

    def each(self, step: Step[Output]) -> Iterator[Output]:
        """What a step that changes nothing gives on each part."""
        if not self._queries:
            return iter([step(self.connection)])
        no_files = dict.fromkeys(range(len(self._queries)), self.new_folder() / "none")
        return self._on_each(step, no_files, None, ())

    def _on_each(
        self,
        step: Step[Output],
        files: Mapping[int, Path],
        into: str | None,
        sharing: Sequence[str],
    ) -> Iterator[Output]:
        folder = next(iter(files.values())).parent
        shared = {
            table: f"FROM {_share(self.connection, table, folder)}"
            for table in ("staged_files", *sharing)
        }
        tasks = [
            PartitionTask(
                partial(_on_part, step, self._table, self._queries[at], shared, into), file
            )
            for at, file in files.items()
        ]
        return self.run(tasks)

    def _adopt(self, table: str, queries: list[str], folders: list[Path], rows: str) -> None:
        self.clear()
        self._table, self._queries, self._folders = table, queries, folders
        _drop(self.connection, table)
        # A view has no rowid for staged_lines to name, nor needs one: each row has its line.
        self.connection.execute(f"CREATE VIEW {table} AS SELECT *, 0 AS rowid FROM ({rows})")


def _on_part(
    step: Step[Output],
    table: str,
    rows: str,
    shared: Mapping[str, str],
    into: str | None,
    connection: Connection,
    file: Path,
) -> Output:
    for name, query in shared.items():
        connection.execute(f"CREATE VIEW {name} AS {query}")
    connection.execute(f"CREATE {'TABLE' if into else 'VIEW'} {table} AS {rows}")
    if table == "staged" and into:
        run_file(connection, "ingest/staged_lines")
    result = step(connection)
    if into:
        connection.execute(f"COPY {into} TO {literal(str(file))} ({PART_FORMAT})")
    return result


def _share(connection: Connection, table: str, folder: Path) -> str:
    file = folder / f"{table}.parquet"
    connection.execute(f"COPY {table} TO {literal(str(file))}")
    return parquet_scan(file)


def _union(files: Sequence[Path]) -> str:
    paths = ", ".join(literal(glob.escape(str(file))) for file in files)
    return f"read_parquet([{paths}], hive_partitioning = false)"


def _drop(connection: Connection, name: str) -> None:
    is_view = connection.execute("FROM duckdb_views() WHERE view_name = ?", [name]).fetchall()
    connection.execute(f"DROP {'VIEW' if is_view else 'TABLE'} IF EXISTS {name}")
