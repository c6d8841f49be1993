"""Accounting for every row, and stopping when too many are rejected."""

from collections.abc import Mapping

import polars as pl

from mortalitylab.diagnostics import Diagnostics, Personal
from mortalitylab.errors import InputError
from mortalitylab.warehouse.statements import Connection, run_file

_CAUSES_SHOWN = 10
_ROWS_SHOWN = 3


def staged_rejects(connection: Connection, most: int | None = None) -> pl.DataFrame:
    """File, line, id, field, value, reason and code for each bad row of the staged input."""
    has_id = "id" in connection.table("staged").columns
    limit = "" if most is None else f"LIMIT {most}"
    return run_file(
        connection, "ingest/rejects", id="id::VARCHAR" if has_id else "NULL::VARCHAR", limit=limit
    )


def describe(rejects: pl.DataFrame) -> str:
    """The commonest causes of rejection, each with its first few lines."""
    causes = sorted(rejects.partition_by("field", "code"), key=len, reverse=True)
    lines = []
    for cause in causes[:_CAUSES_SHOWN]:
        for row in cause.head(_ROWS_SHOWN).iter_rows(named=True):
            whose = f" (id {row['id'][:40]})" if row["id"] else ""
            what = row["field"] or "the line"
            if row["value"] is not None:
                what += f" {row['value'][:80]!r}"
            lines.append(f"  {row['file']}, line {row['line']}{whose}: {what}: {row['reason']}")
        if cause.height > _ROWS_SHOWN:
            lines[-1] += f" (and {cause.height - _ROWS_SHOWN:,} more)"
    if len(causes) > _CAUSES_SHOWN:
        lines.append(f"  and {len(causes) - _CAUSES_SHOWN:,} other causes")
    return "\n".join(lines)


def warn_of_rejects(code: str, text: str, rejects: pl.DataFrame, diagnostics: Diagnostics) -> None:
    """Warn of some rows, quoting the first few to the user and to nobody else."""
    diagnostics.warn(code, f"{text}<rows>", rows=Personal(f"\n{describe(rejects)}", ""))


def enforce_limit(
    name: str,
    rejects: pl.DataFrame,
    totals: Mapping[str, tuple[float, float]],
    limit: float,
    key: str,
) -> None:
    """Stop if, of any total given as (rejected, all), more than `limit` is rejected."""
    excesses = [
        f"{rejected / whole:.2%} of the {what} ({rejected:,.0f} of {whole:,.0f})"
        for what, (rejected, whole) in totals.items()
        if whole and rejected / whole > limit
    ]
    if excesses:
        raise InputError(
            f"Too much of {name} is rejected: {' and '.join(excesses)}, where {key} "
            f"is {limit:g}.\n{describe(rejects)}\n"
            f"Mend these rows, or raise {key}."
        )
