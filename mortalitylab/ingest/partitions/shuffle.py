"""Staging an input piece by piece, so that the rows of each life meet in one part."""

import shutil
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from functools import partial
from pathlib import Path

import polars as pl

from mortalitylab.diagnostics import Diagnostics
from mortalitylab.ingest.parsing.fields import Field, Layout
from mortalitylab.ingest.partitions.duplicate_ids import repeated_hashes
from mortalitylab.ingest.partitions.parts import PART_FORMAT, Partitions, PartitionTask
from mortalitylab.ingest.partitions.split import RowRange, count_rows, cut
from mortalitylab.warehouse.statements import Connection, leading, literal, run_file

Load = Callable[[Connection, Sequence[Layout]], None]  # makes the table `staged`
Pieces = Sequence[tuple[int, Layout, RowRange]]  # each with its file's number

_SMALLEST_ROW_GROUP = 8192


def partition_by_life(
    parts: Partitions,
    layouts: Sequence[Layout],
    fields: Sequence[Field],
    load: Load,
    rows_stand_alone: bool,
    diagnostics: Diagnostics,
) -> bool:
    """Stage an input in parts, and tell whether that was done: a small one is best left whole."""
    parts.clear()
    keys = [key for key in ("life_id", "id") if key in (field.column for field in fields)]
    if not keys:
        if parts.workers:
            diagnostics.warn(
                "not_distributed",
                "Grouped data is read and counted in one process, not on the cluster.",
            )
        return False
    sizes = [count_rows(parts.connection, layout.source) for layout in layouts]
    count = parts.wanted_for(sum(sizes))
    if count == 1:
        return False
    size = max(-(-sum(sizes) // count), 1)
    pieces = [
        (number, replace(layout, source=piece.source), piece)
        for number, (layout, rows) in enumerate(zip(layouts, sizes, strict=True))
        for piece in cut(layout.source, rows, size)
    ]
    # Shuffling takes longer than all the rest, and few rows need it unless ids often repeat.
    if not (rows_stand_alone and _left_in_pieces(parts, pieces, load, size)):
        row_group = max(size // count // 2, _SMALLEST_ROW_GROUP)
        life = leading(f"{key}::VARCHAR" for key in keys)
        fragments = {"life": life, "parts": str(count), "row_group": str(row_group)}
        files = _stage_pieces(parts, pieces, load, "parts/shuffle", fragments)
        parts.gather_shuffled(files, count, has_lives="life_id" in keys)
    held = [layout.source.file.name for layout in layouts if layout.source.is_held]
    if parts.workers and held:
        diagnostics.warn(
            "not_distributed",
            f"{held[0]}{' and others are' if held[1:] else ' is'} read in one process, and only "
            "then spread. Workers can read Parquet, and text with one whole row on every line.",
        )
    return True


def keep_order(connection: Connection) -> None:
    """Stop DuckDB turning a long IN into a join, which loses the rows' order and so their lines."""
    connection.execute("SET disabled_optimizers = 'in_clause'")


def _left_in_pieces(parts: Partitions, pieces: Pieces, load: Load, size: int) -> bool:
    """Make the pieces the parts, unless the rows with repeated ids would overfill one more."""
    files = _stage_pieces(parts, pieces, load, "parts/keep", {})
    repeated = repeated_hashes(parts, files, size // 2)
    if repeated is None:
        shutil.rmtree(files[0].parent, ignore_errors=True)
        return False
    # Many small files share a part.
    shares: list[list[Path]] = []
    rows = size
    for file, (_, _, piece) in zip(files, pieces, strict=True):
        if not shares or rows + piece.rows > size:
            shares.append([])
            rows = 0
        shares[-1].append(file)
        rows += piece.rows
    parts.gather_pieces(shares, pl.Series(repeated))
    return True


def _stage_pieces(
    parts: Partitions, pieces: Pieces, load: Load, writer: str, fragments: Mapping[str, str]
) -> list[Path]:
    """Stage each piece, and have a .sql file write its rows."""
    folder, tasks = parts.new_folder(), []
    files = [folder / f"{position}.parquet" for position in range(len(pieces))]
    try:
        for file, (number, layout, piece) in zip(files, pieces, strict=True):
            own = {**fragments, "file_number": str(number)}
            task = PartitionTask(partial(_stage_piece, load, layout, piece, writer, own), file)
            if layout.source.is_held:
                task.here(parts.connection)
            else:
                tasks.append(task)
        list(parts.run(tasks))
    except BaseException:
        shutil.rmtree(folder, ignore_errors=True)
        raise
    return files


def _stage_piece(
    load: Load,
    layout: Layout,
    piece: RowRange,
    writer: str,
    fragments: Mapping[str, str],
    connection: Connection,
    file: Path,
) -> None:
    keep_order(connection)
    with piece.opened(file.with_suffix(".text")) as source:
        load(connection, [replace(layout, source=source)])
    run_file(connection, writer, file=literal(str(file)), format=PART_FORMAT, **fragments)
