"""What there is to explore in a warehouse, which may be a study's own or a shared one."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property, partial
from pathlib import Path
from typing import Any

from mortalitylab.errors import InputError
from mortalitylab.warehouse.history import RunHistory
from mortalitylab.warehouse.reading import CONTENTS
from mortalitylab.warehouse.schema import LABEL_COMMENT, Catalogue
from mortalitylab.warehouse.statements import Connection, fetch_frame, identifier, literal

CLOCKS = {"age": "Age", "policy_year": "Policy year", "year": "Calendar year"}
_MOST_LEVELS = 500


def where(tests: Sequence[str], indent: str = "") -> str:
    """A clause on lines of its own, or nothing."""
    return f"\n{indent}WHERE " + f"\n{indent}    AND ".join(tests) if tests else ""


@dataclass(frozen=True)
class Outline:
    """It lasts for one request, as its connection does."""

    connection: Connection
    study: str | None = None  # which one of a shared file, whose studies are never added together

    @cached_property
    def _catalogue(self) -> Catalogue:
        return Catalogue(partial(fetch_frame, self.connection))

    def rows(self, sql: str) -> list[dict[str, Any]]:
        """The result of one of our own queries."""
        return fetch_frame(self.connection, sql).to_dicts()

    def columns(self, table: str) -> list[str]:
        """None, if the warehouse lacks the table. A name without a schema is in `main`."""
        return list(self._catalogue[table if "." in table else f"main.{table}"].columns)

    def labels(self, table: str) -> list[str]:
        """The user's own columns in a table. A shared file also has other studies' columns."""
        held = self._catalogue[f"main.{table}"].columns
        labels = [name for name, comment in held.items() if comment == LABEL_COMMENT]
        return [name for name in labels if not self.is_shared or self.has(table, name)]

    @cached_property
    def own_rows(self) -> list[str]:
        """The conditions that choose the study's rows of any table."""
        return [f"study_name = {literal(self.run['study_name'])}"] if self.is_shared else []

    def levels(self, table: str, column: str) -> list[Any]:
        """The values of a column, in order."""
        found = f"SELECT DISTINCT {identifier(column)} AS level FROM {table}"
        return [
            row["level"]
            for row in self.rows(f"{found}{where(self.own_rows)} ORDER BY 1 LIMIT {_MOST_LEVELS}")
        ]

    def has(self, table: str, column: str) -> bool:
        """Whether a column is there, and holds anything."""
        held = where([*self.own_rows, f"{identifier(column)} IS NOT NULL"])
        any_row = f"SELECT 1 FROM {table}{held} LIMIT 1"
        return column in self.columns(table) and bool(self.rows(any_row))

    @cached_property
    def is_shared(self) -> bool:
        """Whether it holds several studies' aggregates, and no records."""
        return "study_name" in self.columns("exposure")

    @cached_property
    def runs(self) -> list[dict[str, Any]]:
        """The published runs, latest first; or in a shared file, the run of each study."""
        if self.is_shared:
            return self.rows("SELECT *, started_at::DATE::VARCHAR AS day FROM runs")
        published = "FROM history.runs WHERE status = 'published' ORDER BY run_id DESC"
        return self.rows(f"SELECT run_id, study_name, started_at::DATE::VARCHAR AS day {published}")

    @cached_property
    def run(self) -> dict[str, Any]:
        """The run that the views show."""
        for run in self.runs:
            if not self.is_shared or self.study in (None, run["study_name"]):
                return run
        raise InputError(f"This file has no study named {self.study!r}.")

    @cached_property
    def _history(self) -> RunHistory:
        return RunHistory(partial(fetch_frame, self.connection), self.run["run_id"])

    @property
    def decrement(self) -> str:
        """What the study counts as an event."""
        return str((self.run if self.is_shared else self._history.study["study"])["decrement"])

    @property
    def weight(self) -> str:
        """What the study's own rates are by: count or amount."""
        return str((self.run if self.is_shared else self._history.study["study"])["weight"])

    @property
    def has_standard(self) -> bool:
        """Whether `standard_rates` is the graduation's standard, and not only its younger ages."""
        return self.is_shared or bool(self._history.study["graduation"]["standard"])

    @cached_property
    def uses_initial_exposure(self) -> bool:
        """Whether the study's q is events over initial exposure."""
        if self.is_shared:
            return bool(self.run["uses_initial_exposure"])
        return self._history.uses_initial_exposure

    def confirm_explorable(self, path: Path) -> None:
        """Refuse a warehouse that has nothing to show."""
        if not self.runs:
            raise InputError(f"{path} has no published run. The report of a failed run says why.")

    def describe(self) -> dict[str, Any]:
        """What the page builds its controls from."""
        labels = self.labels("exposure")
        macros = self.rows(CONTENTS)
        return {
            "run": {key: self.run[key] for key in ("study_name", "run_id", "day")},
            "studies": [run["study_name"] for run in self.runs if self.is_shared],
            "weight": self.weight,
            "bases": self.levels("experience", "basis") if self.columns("experience") else [],
            "has_amounts": self.has("exposure", "events_amount"),
            "has_policies": "id" in self.columns("records")
            and any(each["name"].startswith("policy_experience(") for each in macros),
            "labels": [{"name": n, "levels": self.levels("exposure", n)} for n in labels],
            "clocks": [
                {"name": n, "title": t} for n, t in CLOCKS.items() if self.has("exposure", n)
            ],
            "schema": [
                each | {"columns": list(self._catalogue[f"main.{each['name']}"].columns.items())}
                for each in macros
            ],
        }
