"""One run as the warehouse's history holds it, which is all that its report is made from."""

from functools import cached_property
from typing import Any

import polars as pl

from mortalitylab.diagnostics import Diagnostic
from mortalitylab.estimation.crude import crude_rates
from mortalitylab.estimation.expected import typical_amount
from mortalitylab.estimation.measured import as_measured
from mortalitylab.groups import GroupKey, describe_group, split
from mortalitylab.ingest.parsing.fields import label_columns
from mortalitylab.outputs.report.thin_levels import FEWEST_LIVES, fewest_lives
from mortalitylab.warehouse.history import RunHistory
from mortalitylab.warehouse.schema import Fetch

ULTIMATE = pl.col("policy_year").is_null()
BLANK = "(blank)"  # the level of a factor that has no value
CLOCKS = {"age": "Age", "year": "Calendar year", "policy_year": "Policy year"}

_MOST_DETAILED = 60  # groups that get charts and tables of their own

# Other ages are those at which somebody died, to the day.
_AT_WHOLE_AGES = ("survival", "state_probabilities")
_OBSERVED = (
    *_AT_WHOLE_AGES,
    *("exposure", "crude_rates", "experience", "actual_to_expected", "transition_rates", "fits"),
)


def clock_of(crude_rates: pl.DataFrame) -> str:
    """The column that some crude rates run by."""
    return "policy_year" if crude_rates["policy_year"].count() else "age"


def _crude_rates(run: "StoredRun") -> pl.DataFrame:
    """By age within each of a run's groups, from its cells."""
    keys = [*run.keys, "age"]
    sums = (
        as_measured(run.rows("exposure"))
        .group_by(keys)
        .agg(pl.col("^(events|.*_exposure).*$").sum())
    )
    unit = typical_amount(sums) if run.weight else pl.lit(1.0)
    names = (f"{name}{run.weight}" for name in ("events", "central_exposure", "initial_exposure"))
    deaths, central, initial = (sums := sums.sort(keys)).select(pl.col(names) / unit)
    initial_exposure = initial if run.uses_initial_exposure else None
    rates = crude_rates(deaths, central, initial_exposure=initial_exposure)
    return sums.select(*keys, "events", policy_year=None).hstack(rates["q", "q_low", "q_high"])


class StoredRun(RunHistory):
    """`fetch` runs a query on the warehouse. Users' columns go by `label_0`, `label_1`, ..."""

    def __init__(self, fetch: Fetch, run_id: int) -> None:
        super().__init__(fetch, run_id)
        self.scope: dict[str, Any] = self.study["study"]
        self.by: list[str] = self.scope["by"]
        self.labels = self.study_labels.staged
        self.keys = label_columns(len(self.by))
        self.is_of_deaths: bool = self.scope["decrement"] == "death"
        self.own_table = "life_table" if self.is_of_deaths else "lapse_table"
        self.weight = "_amount" if self.scope["weight"] == "amount" else ""
        self._rows: dict[str, pl.DataFrame] = {}
        self._groups: dict[str, dict[GroupKey, pl.DataFrame]] = {}

    def rows(self, table: str) -> pl.DataFrame:
        """The run's rows of a table, in the order in which they were stored."""
        if table not in self._rows:
            thinned = "age = floor(age)" if table in _AT_WHOLE_AGES else "true"
            self._rows[table] = self.staged(table, thinned)
        return self._rows[table]

    def groups(self, table: str) -> dict[GroupKey, pl.DataFrame]:
        """The rows of each group that has any."""
        if table not in self._groups:
            rows = self.rows(table)
            keys = [key for key in self.keys if key in rows.columns]
            hidden = self.thin_groups if table in _OBSERVED and keys == self.keys else ()
            found = split(rows, keys) if rows.height else []
            self._groups[table] = {key: own for key, own in found if key not in hidden}
        return self._groups[table]

    @cached_property
    def thin_groups(self) -> set[GroupKey]:
        """The groups with too few lives for their own experience to be shown."""
        groups = split(self.rows("exposure"), self.keys) if self.keys else []
        return {key for key, cells in groups if fewest_lives(cells) < FEWEST_LIVES}

    def of(self, key: GroupKey, table: str) -> pl.DataFrame:
        """One group's rows, which may be none."""
        held = sum(column in self.rows(table).columns for column in self.keys)
        return self.groups(table).get(key[:held], self.rows(table).clear())

    @cached_property
    def by_table(self) -> "StoredRun":
        """The same run with a group for each table, which for a model is each combination."""
        if (by := self.labels_of("life_table")) == self.by:
            return self
        run = StoredRun(self.fetch, self.run_id)
        run.by, run.keys = by, [self.labels[name] for name in by]
        run._rows = self._rows | {"crude_rates": _crude_rates(run)}
        run.previous = self.previous and self.previous.by_table
        return run

    def name(self, key: GroupKey) -> str:
        """As in `sex = F`; empty for the whole study."""
        named = [(name, value) for name, value in zip(self.by, key, strict=False) if value]
        return describe_group(*zip(*named, strict=True)) if named else ""

    def name_in(self, row: dict[str, Any]) -> str:
        """The name of the group that a row is of."""
        return self.name(tuple(row.get(column) or "" for column in self.keys)) or "The whole study"

    @cached_property
    def diagnostics(self) -> list[Diagnostic]:
        """The run's findings. A warehouse of release 0.1.0 has no table of them."""
        rows = self.rows("diagnostics").fill_null("")
        thin = {self.name(key) for key in self.thin_groups} - {""}
        rows = rows.select("code", "severity", "message", "shareable_message", "group_name")
        return [
            Diagnostic(code, severity, message, shareable, group=group)
            for code, severity, message, shareable, group in rows.rows()
            if severity == "error" or group not in thin
        ]

    @cached_property
    def failed(self) -> list[GroupKey]:
        """The groups that failed a check."""
        return [key for key, rows in self.groups("checks").items() if "fail" in rows["outcome"]]

    @cached_property
    def detailed(self) -> list[GroupKey]:
        """The groups to show in full: all of them or, of very many, first those that failed."""
        first = set(self.failed)
        keys = sorted({*self.groups("exposure"), *self.groups("life_table")})
        keys = sorted(keys, key=lambda key: key not in first)
        return sorted(keys[:_MOST_DETAILED])

    @property
    def events(self) -> str:
        """What the study counts, as a heading."""
        decrement = self.scope["decrement"]
        return {"death": "Deaths", "lapse": "Lapses"}.get(decrement, f"Exits by {decrement}")

    @property
    def valuation_date(self) -> str | None:
        """The date of the run's values, if its study gives one."""
        dates = ((self.study[section] or {}).get("date") for section in ("pension", "valuation"))
        return next(filter(None, dates), None)

    @cached_property
    def previous(self) -> "StoredRun | None":
        """The last run that was published before this one."""
        run_id = self.fetch(
            "SELECT max(run_id) FROM history.runs "
            f"WHERE status = 'published' AND run_id < {self.run_id}"
        ).item()
        return None if run_id is None else StoredRun(self.fetch, run_id)
