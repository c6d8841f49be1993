"""Finding ids that may repeat, by sorting their hashes: a fifth of the time of grouping by them."""

from collections.abc import Sequence
from functools import partial
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from mortalitylab.ingest.partitions.parts import Partitions, PartitionTask
from mortalitylab.warehouse.statements import Connection, parquet_scan

Hashes = NDArray[np.uint64]

_BITS_FOR_AN_ID = 64
_MOST_BITS = 500_000_000


def may_repeat_ids(connection: Connection) -> bool:
    """Whether any two staged rows could have one id."""
    if str(connection.sql("SELECT id FROM staged").types[0]) == "BIGINT":
        [(ids, low, high)] = connection.execute(
            "SELECT count(id), min(id), max(id) FROM staged"
        ).fetchall()
        # Serial numbers need no sorting: a bit for each in their range is quicker still.
        if ids and high - low < min(_BITS_FOR_AN_ID * ids, _MOST_BITS):
            distinct = f"SELECT bit_count(bitstring_agg(id, {low}, {high})) FROM staged"
            return connection.execute(distinct).fetchall() != [(ids,)]
    return bool(_repeats(_sorted_hashes(connection, "staged")).size)


def repeated_hashes(parts: Partitions, files: Sequence[Path], most: int) -> Hashes | None:
    """The hashes of the ids that repeat in or among some files; None if over `most` rows do."""
    # As many ranges of hashes as files, so that a range is about as large as one file's share.
    starts = np.array([(n << 64) // len(files) for n in range(len(files))], np.uint64)
    tasks = [
        PartitionTask(partial(_write_hashes, file, starts), file.with_suffix(".ids"))
        for file in files
    ]
    edges = list(parts.run(tasks))
    found: list[Hashes] = []
    for at in range(len(starts)):
        pieces = [
            np.fromfile(task.file, np.uint64, edge[at + 1] - edge[at], offset=8 * edge[at])
            for task, edge in zip(tasks, edges, strict=True)
        ]
        found.append(_repeats(np.sort(np.concatenate(pieces))))
        if sum(map(len, found)) > most:
            return None
    return np.unique(np.concatenate(found))


def _write_hashes(source: Path, starts: Hashes, connection: Connection, file: Path) -> list[int]:
    hashes = _sorted_hashes(connection, parquet_scan(source))
    hashes.tofile(file)
    return [*np.searchsorted(hashes, starts).tolist(), len(hashes)]


def _sorted_hashes(connection: Connection, rows: str) -> Hashes:
    found = connection.sql(f"SELECT hash(id) AS hash FROM {rows} WHERE id IS NOT NULL")
    return np.sort(np.asarray(found.fetchnumpy()["hash"], np.uint64))


def _repeats(hashes: Hashes) -> Hashes:
    repeats: Hashes = hashes[1:][hashes[1:] == hashes[:-1]]
    return repeats
