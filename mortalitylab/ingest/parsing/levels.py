"""Reading a column of a few tidy texts as an ENUM, which is far quicker to store and group by."""

from mortalitylab.ingest.parsing.fields import Field, Layout
from mortalitylab.warehouse.statements import MOST_LEVELS, Connection, enum_type


def read_as_levels(connection: Connection, layout: Layout, field: Field) -> str | None:
    """SQL that gives what `layout.read` does, as an ENUM; None where that does not apply.

    Finding the values takes a pass over the column, which costs little except in a text file.
    """
    source, position = layout.source, layout.position(field.name)
    if position is None or source.separator or source.types[position] != "VARCHAR":
        return None
    if not (field.is_label or field.column == "status"):
        return None
    column = f"c{position}"
    found = connection.execute(
        f"SELECT {column}, {layout.read(field)} "
        f"FROM (SELECT DISTINCT {column} FROM {source.relation} LIMIT {MOST_LEVELS + 1})"
    ).fetchall()
    if len(found) > MOST_LEVELS or any(read not in (given, None) for given, read in found):
        return None
    kind = enum_type(sorted(read for _, read in found if read is not None))
    return kind and f"try_cast({column} AS {kind})"
