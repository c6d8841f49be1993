"""From the statuses in a file to ours. None is ever guessed."""

import re
from collections.abc import Mapping, Sequence

from mortalitylab.errors import InputError
from mortalitylab.ingest.parsing.fields import BLANKS, DOUBTFUL_BLANKS
from mortalitylab.warehouse.statements import Connection, enum_type, literal

_NAMES = ("active", "death", "lapse")
_CODES = {"active": ("0", "0.0", "false"), "death": ("1", "1.0", "true")}


def status_map(mapped: Mapping[str, Sequence[bool | int | str]]) -> dict[str, str]:
    """Combine a study's statuses with those that need no mapping.

    Parameters
    ----------
    mapped
        `data.status`: the file's values for each status.

    Returns
    -------
    dict
        Each accepted value, in lower case, with the status that it means.
    """
    given: dict[str, str] = {}
    for status, values in mapped.items():
        for value in values:
            text = "" if value in (*BLANKS, *DOUBTFUL_BLANKS) else str(value).strip().lower()
            whole = re.fullmatch(r"(\d+)(\.0+)?", text)
            for spelling in (text, whole[1], f"{whole[1]}.0") if whole else (text,):
                if given.setdefault(spelling, status.lower()) != status.lower():
                    raise InputError(
                        f"data.status gives {value!r} to both {given[spelling]} and {status}."
                    )
    defaults = {name: name for name in (*_NAMES, *map(str.lower, mapped))}
    for status, codes in _CODES.items():
        # In a file coded 1 = alive and 2 = dead, `death = [2]` must not leave 1 meaning death.
        if status not in given.values():
            defaults |= dict.fromkeys(codes, status)
    return defaults | given


def status_sql(text: str, statuses: Mapping[str, str]) -> str:
    """SQL for the status that some text means; null where it means none."""
    kind = enum_type(sorted(set(statuses.values()))) or "VARCHAR"
    pairs = ", ".join(f"{literal(key)}: {literal(to)}::{kind}" for key, to in statuses.items())
    # With no CASE, DuckDB works this out once for each distinct value of a Parquet column.
    given = f"coalesce({text}::VARCHAR, '')" if "" in statuses else f"{text}::VARCHAR"
    return f"(MAP {{{pairs}}})[lower({given})]"


def unmapped_statuses(connection: Connection) -> str | None:
    """Look for statuses in the staged rows that have no meaning.

    Parameters
    ----------
    connection
        The workspace that holds the records.

    Returns
    -------
    str or None
        A message that lists the values found and how to map them, or None if all are mapped.
    """
    unknown = "FROM staged WHERE status IS NULL AND status_text IS NOT NULL LIMIT 1"
    if not connection.execute(unknown).fetchall():
        return None
    found = connection.execute(
        "SELECT status_text, count(*), bool_or(status IS NULL) FROM staged "
        "WHERE selected IS NOT false AND status_text IS NOT NULL "
        "GROUP BY 1 ORDER BY 3 DESC, 2 DESC, 1"
    ).fetchall()
    unmapped = [text for text, _, unknown in found if unknown]
    if not unmapped:
        return None
    counts = ", ".join(f"{text[:60]!r} ({count:,})" for text, count, _ in found[:30])
    return (
        f"The status {unmapped[0][:60]!r} is not mapped. The values found, with their rows: "
        f"{counts}. Say what each means under [data], as in "
        'status = { active = ["In force"], death = ["Died"], lapse = ["Surrender"] }.'
    )
