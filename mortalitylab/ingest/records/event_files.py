"""Reading a file of deaths or of transactions, and matching its lines with the census."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial

import polars as pl

from mortalitylab.errors import InputError
from mortalitylab.ingest.options import DataOptions, EventFileOptions, Scope
from mortalitylab.ingest.parsing.derived import (
    numeric_roots,
    recomputed,
    staged_input,
    with_derived,
)
from mortalitylab.ingest.parsing.fields import Field, Layout, listing
from mortalitylab.ingest.parsing.formats import Format
from mortalitylab.ingest.parsing.rejects import describe, warn_of_rejects
from mortalitylab.ingest.parsing.staging import ReadPlan, stage
from mortalitylab.ingest.records.kinds import Shape
from mortalitylab.ingest.records.reconciliation import Reconciliation
from mortalitylab.ingest.sources.addresses import shown
from mortalitylab.ingest.sources.lookup import Sources
from mortalitylab.warehouse.statements import Connection, run_file

USUAL_GRACE_DAYS = 31
_INHERITED = {"date_order", "date_origin", "time_zone", "encoding", "blanks"}


@dataclass(frozen=True)
class Census:
    """The study's staged data, as the files that add to it need to know it."""

    connection: Connection
    layout: Layout
    shape: Shape
    fields: Sequence[Field]  # with the labels
    data: DataOptions
    scope: Scope
    sources: Sources
    found: Reconciliation


@dataclass(frozen=True)
class EventFile:
    """A file of deaths or of transactions, and the table that it is read into."""

    census: Census
    name: str  # its key under [data]
    options: EventFileOptions
    table: str

    @property
    def path(self) -> str:
        """The file's path, with any password hidden."""
        return shown(self.options.path)

    def title(self, layout: Layout, *ours: str) -> str | None:
        """Find the first of some standard columns, by that name or by the census's name for it."""
        given, known = (
            [name for name in ours if name in self.options.columns],
            self.census.data.columns,
        )
        names = [*given, *ours, *(known[name] for name in ours if name in known)]
        return next(filter(layout.has, names), None)

    def needed(self, layout: Layout, *ours: str) -> str:
        """Find a column as `title` does, and raise an error if the file has none."""
        if not (title := self.title(layout, *ours)):
            layout.require(ours[0])
        return title or ours[0]

    def amount(self, layout: Layout, *ours: str) -> tuple[str, int] | None:
        """The file's column of amounts, and the census's column that it gives a new value for."""
        census = self.census.layout
        if (position := census.position("amount")) is None:
            return None
        roots = {census.source.header[at]: at for at in sorted(numeric_roots(census, position))}
        if not (title := self.title(layout, *ours) or next(filter(layout.has, roots), None)):
            return None
        named = [
            at for name, at in roots.items() if layout.own_position(name) == layout.position(title)
        ]
        if len(roots) > 1 and not named:
            raise InputError(
                f"The census's amount is derived from {listing(roots)}, and the {title} in "
                f"{self.path} could stand for any of them. Give that column the name of one."
            )
        return title, next(iter([*named, *roots.values()]), position)

    def own_amount(self, root: int) -> str:
        """The staged column that holds a record's amount before any formula."""
        return staged_input(self.census.layout, root) or "amount"

    def with_amount(self, rows: str, root: int, value: str, into: dict[str, Field]) -> str:
        """SQL for some of the census's rows, with a new amount put through its formulas."""
        return recomputed(self.census.layout, rows, root, value, into)

    def read(self, fields_of: Callable[[Layout], list[Field]], rows: str = "FROM parsed") -> Layout:
        """Stage the file into its table, and put the census's own tables back."""
        census, options, key = self.census, self.options, f"data.{self.name}"
        # Such files most often come from the system that wrote the census.
        own = options.model_dump(include=set(Format.model_fields), exclude_none=True)
        format = Format(**census.data.model_dump(include=_INHERITED) | own)

        def plan_for(layout: Layout) -> ReadPlan:
            fragments = {"statuses": rows}
            return ReadPlan(
                fields_of(layout), "ingest/unjudged", {}, fragments, as_of=census.scope.end
            )

        derive = partial(
            with_derived,
            census.connection,
            formulas=options.formulas(key),
            format=format,
            as_of=census.scope.end,
            diagnostics=census.sources.diagnostics,
        )
        run_file(census.connection, "ingest/set_aside")
        staged = stage(
            census.connection,
            options.path,
            census.sources,
            options.columns,
            f"{key}.columns",
            plan_for,
            format,
            derive=derive,
        )
        run_file(census.connection, "ingest/event_lines", table=self.table)
        return staged.layout

    def reconcile(self, key: str, lines: str, what: str, outcome: str) -> tuple[int, int]:
        """Warn of the lines that match no record in force. Returns all lines, and those."""
        census, connection = self.census, self.census.connection
        unmatched = run_file(connection, "ingest/unmatched_lines", key=key, lines=lines)
        [(total,)] = connection.execute(f"SELECT count(*) FROM {self.table}").fetchall()
        # A file may rightly hold other lives' events, but these are all but surely our own.
        mangled = unmatched.filter(pl.col("code") == "other_leading_zeros")
        if mangled.height > census.data.max_rejected * total:
            raise InputError(
                f"{mangled.height:,} of the {total:,} {what} in {self.path} match a record only if "
                f"leading zeros are ignored:\n{describe(mangled)}\n"
                f"Write each {key} as the census does."
            )
        if unmatched.height:
            text = (
                f"{what.capitalize()} in {self.path} that are not {outcome}: {unmatched.height:,}."
            )
            warn_of_rejects(f"{what}_unmatched", text, unmatched, census.sources.diagnostics)
        census.found.unreconciled.append(unmatched)
        census.found.notes.append(
            f"{what.capitalize()} in {self.path}: {total:,}, "
            f"of which {unmatched.height:,} unmatched"
        )
        return total, unmatched.height
