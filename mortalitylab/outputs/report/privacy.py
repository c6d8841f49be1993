"""Keeping individuals out of a report, which is made to be sent on."""

import json
import re
from collections.abc import Iterator, Mapping
from typing import Any

import polars as pl

from mortalitylab.outputs.report.stored import StoredRun

FEWEST = 3  # records in a row of totals

_QUOTED = re.compile(r"""(?<!\w)(['"])(?:\\.|(?!\1).)*\1""")
_LINE = re.compile(r"\bline \d")
_EXACT_AGE = re.compile(r"\b(\d+)\.\d+")
_ABOUT_SOMEBODYS_AGE = re.compile("Nobody was observed from|Everyone at risk at")


def warnings_of(run: StoredRun) -> Iterator[str]:
    """The run's warnings, less the rows, values and exact ages that they quote."""
    for warning in json.loads(run.facts["warnings"]):
        text = warning.partition("\n")[0]
        if quoting := _LINE.search(text):
            text = text[: quoting.end()] + _QUOTED.sub("[withheld]", text[quoting.end() :], count=1)
        if about := _ABOUT_SOMEBODYS_AGE.search(text):
            text = text[: about.end()] + _EXACT_AGE.sub(r"about \1", text[about.end() :])
            text = re.sub(r"from about (\d+) to about \1\b", r"for a time at age \1", text)
        yield text


def causes_of_rejection(run: StoredRun) -> pl.DataFrame:
    """`file`, `field`, `reason` and the number of `rows`, commonest first."""
    return run.fetch(
        r"SELECT file, field, regexp_replace(reason, ', (at|line) \d.*', '') AS reason, "
        f"count(*) AS rows FROM history.rejects WHERE run_id = {run.run_id} "
        "GROUP BY ALL ORDER BY rows DESC, 1, 2, 3"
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
