"""Keeping individuals out of a report, which is made to be sent on."""

import json
import re
from collections.abc import Iterator, Mapping
from typing import Any

import polars as pl

from mortalitylab.diagnostics import Severity, grouped
from mortalitylab.outputs.report.stored import StoredRun

FEWEST = 3  # records in a row of totals


def messages_of(run: StoredRun, severity: Severity) -> list[str]:
    """The run's warnings or notes, without their personal fields. Checks have their own section."""
    stored = json.loads(run.facts["warnings"])
    if stored and not run.diagnostics and severity == "warning":
        # Release 0.1.0 did not record which parts of a warning are personal.
        return [f"Warnings, which are in the warehouse's runs.warnings: {len(stored)}."]
    found = (each for each in run.diagnostics if not each.code.startswith("check_"))
    return grouped(found, severity, shareable=True)


def causes_of_rejection(run: StoredRun) -> pl.DataFrame:
    """`file`, `field`, `cause` and the number of `rows`, commonest first.

    The cause is the code in words, since a reason may quote the row. Release 0.1.0 has no codes.
    """
    rejects = run.rows("rejects")
    code = pl.col("code") if "code" in rejects.columns else pl.lit(None, pl.String)
    cause = code.str.replace_all("_", " ").fill_null("see the warehouse's rejects.reason")
    return (
        rejects.group_by("file", "field", cause=cause)
        .len("rows")
        .sort("rows", "file", "field", "cause", descending=[True, False, False, False])
    )


def settings_of(run: StoredRun) -> dict[str, Any]:
    """Each key of the study that has a value, by its dotted name. SQL may single out records."""
    settings = dict(_flattened(run.study))
    for key, value in settings.items():
        section, _, option = key.rpartition(".")
        if option in ("where", "query"):
            names = (settings.get(f"{section}.columns.{own}", own) for own in ("id", "life_id"))
            pattern = "|".join(map(re.escape, ("id", "life_id", *names)))
            if re.search(rf"(?<!\w)({pattern})(?!\w)", str(value), re.IGNORECASE):
                settings[key] = "[withheld: it names records]"
    return settings


def _flattened(options: Mapping[str, Any], path: str = "") -> Iterator[tuple[str, Any]]:
    for key, value in options.items():
        if isinstance(value, list) and value and isinstance(value[0], dict):
            value = {str(number): each for number, each in enumerate(value, 1)}
        if isinstance(value, dict):
            yield from _flattened(value, f"{path}{key}.")
        elif value not in (None, []):
            yield f"{path}{key}", value


def pooled(rows: pl.DataFrame, kind: str, count: str) -> pl.DataFrame:
    """The rows with the rarest values of `kind` made one, so that no total is of one record."""
    sizes = rows.group_by(kind).agg(pl.sum(count)).sort(count, kind).rows()
    rare: list[str] = []
    records = 0
    for name, size in sizes:
        if size < FEWEST or 0 < records < FEWEST:
            rare.append(name)
            records += size
    return rows.with_columns(pl.col(kind).replace(dict.fromkeys(rare, ", ".join(sorted(rare)))))
