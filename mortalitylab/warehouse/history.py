"""Reading any run's rows, from a warehouse of this release or an earlier one."""

import json
from functools import cached_property
from typing import Any

import polars as pl

from mortalitylab.warehouse.declaration import Labels
from mortalitylab.warehouse.schema import Catalogue, Fetch
from mortalitylab.warehouse.statements import identifier
from mortalitylab.warehouse.tables import declared


class RunHistory:
    """One run in the schema `history`. A table or column that the warehouse lacks is empty."""

    def __init__(self, fetch: Fetch, run_id: int) -> None:
        self.fetch, self.run_id = fetch, run_id
        self.facts = fetch(f"FROM history.runs WHERE run_id = {run_id}").row(0, named=True)
        self.study: dict[str, Any] = json.loads(self.facts["study"])
        self.study_labels = Labels(self.study["study"]["by"], self.study["study"]["factors"])

    @cached_property
    def _catalogue(self) -> Catalogue:
        return Catalogue(self.fetch)

    @cached_property
    def uses_initial_exposure(self) -> bool:
        """Whether the run's q is events over initial exposure, and not from the central rate."""
        method = self.study["study"]["method"]
        if method != "product_limit":
            return bool(method != "exact")
        # Grouped data has no product-limit estimate, and takes the exact method in its place.
        cells = f"FROM history.exposure WHERE run_id = {self.run_id}"
        return bool(self.fetch(f"SELECT count(product_limit_exposure) {cells}").item())

    def labels_of(self, table: str) -> list[str]:
        """The user's columns in the run's rows of a table."""
        stored: dict[str, list[str]] = json.loads(self.facts.get("label_columns") or "{}")
        return stored.get(table, declared(table).labels_in(self.study_labels))

    def staged(self, table: str, where: str = "true") -> pl.DataFrame:
        """The rows as they were stored, with the user's columns as `label_0`, `label_1`, ..."""
        definition, stored = declared(table), self._catalogue[f"history.{table}"]
        labels, rows = self.labels_of(table), pl.DataFrame()
        places = {column.name: stored.own_column(column.name) for column in definition.columns}
        places |= {self.study_labels.staged[label]: stored.label_column(label) for label in labels}
        if shown := [f"{identifier(at)} AS {identifier(n)}" for n, at in places.items() if at]:
            rows = self.fetch(
                f"SELECT {', '.join(shown)} FROM history.{table} "
                f"WHERE run_id = {self.run_id} AND {where}"
            )
        return definition.complete(rows, self.study_labels, labels)

    def public(self, table: str) -> pl.DataFrame:
        """The rows with the names that the user sees."""
        return declared(table).public(self.staged(table), self.study_labels)
