"""Staging an input piece by piece, and dealing its rows into parts by life."""

import shutil
import warnings
from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial
from pathlib import Path

from mortalitylab.errors import MortalityLabWarning
from mortalitylab.ingest.fields import Field, Layout
from mortalitylab.ingest.parts import Parts, Task
from mortalitylab.ingest.pieces import Piece, count_rows, cut
from mortalitylab.warehouse.statements import Connection, literal, run_file

Load = Callable[[Connection, Sequence[Layout]], None]  # makes the table `staged`

_SMALLEST_ROW_GROUP = 8192


def deal(parts: Parts, layouts: Sequence[Layout], fields: Sequence[Field], load: Load) -> bool:
    """Stage an input in parts, and tell whether that was done: a small one is best left whole."""
    parts.clear()
    keys = [key for key in ("life_id", "id") if key in (field.column for field in fields)]
    if not keys:
        if parts.workers:
            _warn("Grouped data is read and counted in one process, not on the cluster.")
        return False
    sizes = [count_rows(parts.connection, layout.source) for layout in layouts]
    count = parts.wanted_for(sum(sizes))
    if count == 1:
        return False

    folder, files, tasks = parts.new_folder(), list[Path](), []
    try:
        for number, (layout, rows) in enumerate(zip(layouts, sizes, strict=True)):
            for piece in cut(layout.source, rows, max(-(-sum(sizes) // count), 1)):
                files.append(folder / f"{len(files)}.parquet")
                ours = replace(layout, source=piece.source)
                task = Task(partial(_deal_piece, load, ours, piece, number, keys, count), files[-1])
                if layout.source.is_held:
                    task.here(parts.connection)
                else:
                    tasks.append(task)
        list(parts.run(tasks))
    except BaseException:
        shutil.rmtree(folder, ignore_errors=True)
        raise
    held = [layout.source.file.name for layout in layouts if layout.source.is_held]
    if parts.workers and held:
        _warn(
            f"{held[0]}{' and others are' if held[1:] else ' is'} read in one process, and only "
            "then spread. Workers can read Parquet, and text with one whole row on every line."
        )
    parts.gather(files, count, has_lives="life_id" in keys)
    return True


def keep_order(connection: Connection) -> None:
    """Stop DuckDB turning a long IN into a join, which loses the rows' order and so their lines."""
    connection.execute("SET disabled_optimizers = 'in_clause'")


def _deal_piece(
    load: Load,
    layout: Layout,
    piece: Piece,
    file_number: int,
    keys: Sequence[str],
    count: int,
    connection: Connection,
    file: Path,
) -> None:
    keep_order(connection)
    with piece.opened(file.with_suffix(".text")) as source:
        load(connection, [replace(layout, source=source)])
    run_file(
        connection,
        "parts/deal",
        file_number=str(file_number),
        life=", ".join(keys),
        parts=str(count),
        file=literal(str(file)),
        row_group=str(max(piece.rows // count // 2, _SMALLEST_ROW_GROUP)),
    )


def _warn(message: str) -> None:
    warnings.warn(message, MortalityLabWarning, stacklevel=3)
