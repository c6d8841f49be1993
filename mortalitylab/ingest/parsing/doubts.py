"""Signs that a file lost something on its way here, though each of its values can be read."""

from collections.abc import Sequence

from mortalitylab.diagnostics import Diagnostics
from mortalitylab.errors import InputError
from mortalitylab.ingest.parsing.fields import Field, Layout
from mortalitylab.ingest.partitions.split import count_rows
from mortalitylab.ingest.sources.relations import ZONED, Source
from mortalitylab.warehouse.statements import Connection

_EXCEL_ROWS = (65_536, 1_048_576)


def warn_if_cut_off(connection: Connection, source: Source, diagnostics: Diagnostics) -> None:
    """Warn if a file has just as many rows as a sheet can hold. It may since have changed form."""
    rows = count_rows(connection, source)
    lengths = [rows + 1]  # with a header; Parquet's writers may end a part at a round number
    if source.first_line is None:
        [(last,)] = connection.execute(f"SELECT max(line) FROM {source.relation}").fetchall()
        lengths += [rows, last]
    elif source.separator:
        lengths += [rows, source.file.lines]
    if most := next((length for length in lengths if length in _EXCEL_ROWS), None):
        diagnostics.warn(
            "cut_off_by_excel",
            f"{source.file.name} ends at row {most:,}, which is where Excel cuts a longer file "
            "off. Check its number of rows against the system that it came from.",
        )


def refuse_shifted_midnights(
    connection: Connection, layout: Layout, fields: Sequence[Field]
) -> None:
    """Stop if times in UTC look like midnights east of Greenwich, which would be a day early."""
    source = layout.source
    for field in (field for field in fields if field.type == "date"):
        if (at := layout.position(field.name)) is None or source.types[at] != ZONED:
            continue
        # Before standard time, zones were odd minutes from Greenwich. The furthest is 14 hours.
        [(share, example)] = connection.execute(
            f"SELECT avg((epoch(c{at}) % 900 = 0)::INTEGER), min(c{at}::TIMESTAMP) FILTER "
            f"(hour(c{at}) >= 10 AND epoch(c{at}) % 900 = 0) FROM {source.relation}"
        ).fetchall()
        if example and share > 0.5:
            remedy = layout.keys.remedy(
                "time_zone", '"Europe/Paris"', '"UTC"', "another", otherwise="Give dates alone."
            )
            raise InputError(
                f"{source.file.name} has {field.name} in UTC, as {example}, which may be midnight "
                f"of the next day where it was recorded. {remedy}"
            )
