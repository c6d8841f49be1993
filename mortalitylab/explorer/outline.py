"""What there is to explore in a warehouse, which may be a study's own or a shared one."""

import json
from dataclasses import dataclass
from functools import cached_property, partial
from pathlib import Path
from typing import Any

from mortalitylab.errors import InputError
from mortalitylab.warehouse.schema import LABEL_COMMENT, Catalogue
from mortalitylab.warehouse.statements import Connection, fetch_frame, identifier, sql_file

CLOCKS = {"age": "Age", "policy_year": "Policy year", "year": "Calendar year"}
_MOST_LEVELS = 500


@dataclass(frozen=True)
class Outline:
    """It lasts for one request, as its connection does."""

    connection: Connection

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
        """The user's own columns in a table, and in a shared warehouse the study's name."""
        held = self._catalogue[f"main.{table}"].columns
        return [n for n, comment in held.items() if comment == LABEL_COMMENT or n == "study_name"]

    def levels(self, table: str, column: str) -> list[Any]:
        """The values of a column, in order."""
        found = f"SELECT DISTINCT {identifier(column)} AS level FROM {table} ORDER BY 1"
        return [row["level"] for row in self.rows(f"{found} LIMIT {_MOST_LEVELS}")]

    def has(self, table: str, column: str) -> bool:
        """Whether a column is there, and holds anything."""
        any_row = f"SELECT 1 FROM {table} WHERE {identifier(column)} IS NOT NULL LIMIT 1"
        return column in self.columns(table) and bool(self.rows(any_row))

    @cached_property
    def is_shared(self) -> bool:
        """Whether it holds several studies' aggregates, and no records."""
        return "study_name" in self.columns("exposure")

    @cached_property
    def runs(self) -> list[dict[str, Any]]:
        """The published runs, latest first."""
        if self.is_shared or not self.columns("runs"):
            return []
        published = "FROM runs WHERE status = 'published' ORDER BY run_id DESC"
        return self.rows(f"SELECT run_id, study_name, started_at::DATE::VARCHAR AS day {published}")

    @property
    def run_id(self) -> int | None:
        """The run that the views show."""
        return self.runs[0]["run_id"] if self.runs else None

    @cached_property
    def uses_initial_exposure(self) -> bool:
        """Whether the study's q is events over initial exposure."""
        if self.has("exposure", "product_limit_exposure"):
            return True
        if self.run_id is None:
            return False
        [run] = self.rows(f"SELECT study FROM runs WHERE run_id = {self.run_id}")
        study = json.loads(run["study"])
        is_initial = study["data"].get("exposure") == "initial"
        return is_initial or study["study"]["method"] in ("annual", "distributed")

    def confirm_explorable(self, path: Path) -> None:
        """Refuse a warehouse that has nothing to show."""
        if not self.is_shared and not self.runs:
            raise InputError(f"{path} has no published run. The report of a failed run says why.")

    def describe(self) -> dict[str, Any]:
        """What the page builds its controls from."""
        labels = self.labels("exposure")
        macros = self.rows(sql_file("contents").read_text("utf-8"))
        return {
            "name": self.runs[0]["study_name"] if self.runs else "Shared results",
            "run": self.runs[0] if self.runs else None,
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
