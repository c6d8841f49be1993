"""Reading the files that are valued: policies and members."""

import datetime as dt
import re
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace

import polars as pl

from mortalitylab.errors import InputError
from mortalitylab.ingest.options import FileOptions
from mortalitylab.ingest.parsing.derived import with_derived
from mortalitylab.ingest.parsing.fields import Field, Layout, label_columns, label_fields, listing
from mortalitylab.ingest.parsing.formats import DETECTED, Format
from mortalitylab.ingest.parsing.rejects import describe, enforce_limit, staged_rejects
from mortalitylab.ingest.parsing.staging import ReadPlan, stage
from mortalitylab.ingest.records import birth_dates, policy_columns, schemas
from mortalitylab.ingest.records.inherited import inherited_formulas, inherited_keys
from mortalitylab.ingest.sources.addresses import shown
from mortalitylab.ingest.sources.lookup import Sources
from mortalitylab.valuation.input_rows import CANNOT_BE_VALUED
from mortalitylab.valuation.policies import FREQUENCIES, TIMES
from mortalitylab.warehouse.connections import workspace
from mortalitylab.warehouse.declaration import free_name
from mortalitylab.warehouse.statements import fetch_frame

_LIKE_TERMS = re.compile(
    r"term|defer|prem|freq|mode|matur|expir|guarant|escalat|increas|bonus|spouse|partner|married"
    r"|second|joint|retire|accru|lump|gmp|^pension.(?!id|n[ou]|ref)|^nr[ad]$|"
    r"reval|tranche|commut|death|deceased|died|^(policy.?)?count$",
    re.IGNORECASE,
)


@dataclass(frozen=True)
class InForceSource:
    """A policy or member file, and how to read it."""

    path: str
    sources: Sources
    columns: Mapping[str, str]
    date: dt.date | None
    labels: tuple[str, ...]  # the columns that choose a table
    optional_labels: tuple[str, ...]  # carried into the results where the file has them
    name_of: Callable[[str], str]  # from an option to the key or flag by which the user sets it
    format: Format = DETECTED


@dataclass(frozen=True)
class InForceFile:
    """Good rows, each with its `file`, `line` and `size` (its amount), and the rest."""

    name: str
    labels: tuple[str, ...]  # what label_0, label_1, ... of the rows are called
    rows: pl.DataFrame
    rejects: pl.DataFrame
    rejected_size: float
    ended: pl.DataFrame | None = None  # like `rejects`, but no fault: they are no longer in force
    heaps: Sequence[birth_dates.Heap] = ()

    @property
    def label_columns(self) -> list[str]:
        """The columns of `rows` that hold the labels."""
        return label_columns(len(self.labels))

    @property
    def numbered(self) -> pl.DataFrame:
        """The rows, with the position `row` by which a problem names one."""
        return self.rows.with_columns(row=pl.int_range(pl.len(), dtype=pl.Int64))

    def column_of(self, label: str) -> str:
        """The column of `rows` that holds a label."""
        if label not in self.labels:
            raise InputError(f"{self.name} has no column {label!r}.")
        return self.label_columns[self.labels.index(label)]

    def named(self, frame: pl.DataFrame) -> pl.DataFrame:
        """A frame of results, with its label columns under the user's names."""
        labels = dict(zip(self.label_columns, self.labels, strict=True))
        # One of our columns whose name the user has taken gains an underscore.
        ours = {name: free_name(name, self.labels) for name in frame.columns if name not in labels}
        return frame.rename(ours | labels)

    def rejecting(self, problems: pl.DataFrame) -> "InForceFile":
        """With some rows moved to the rejects: each has `row`, `field`, `value` and `reason`.

        One with no `code` simply cannot be valued.
        """
        if problems.is_empty():
            return self
        bad = self.rows[problems["row"]]
        code = "code" if "code" in problems.columns else pl.lit(CANNOT_BE_VALUED)
        faults = problems.select("field", "value", "reason", code=code)
        added = bad.select("file", "line", "id").hstack(faults)
        return replace(
            self,
            rows=self.rows.filter(~pl.int_range(pl.len()).is_in(problems["row"].to_list())),
            rejects=pl.concat([self.rejects, added]).sort("file", "line"),
            rejected_size=self.rejected_size + float(bad["size"].abs().sum()),
        )

    def with_births_checked(self, ages: dict[str, pl.Expr], source: InForceSource) -> "InForceFile":
        """Without lives too old to believe. `ages` are today's, by the field that gives them."""
        diagnostics = source.sources.diagnostics
        checked = self.rejecting(birth_dates.too_old(self.name, self.numbered, ages, diagnostics))
        heaps = birth_dates.heaps(checked.rows)
        for heap in heaps:
            diagnostics.warn(
                "births_defaulted",
                f"In {self.name}, {heap}. It is probably a default for dates that are not known, "
                "and those rows are valued as if it were true.",
            )
        return replace(checked, heaps=heaps)

    def enforce_limit(self, limit: float, key: str) -> None:
        """Stop if more than `limit` of the rows or of the amount is rejected, or all of it."""
        if self.rows.is_empty():
            raise InputError(f"{self.name} has no row to value.\n{describe(self.rejects)}".strip())
        totals = {
            "rows": (self.rejects.height, self.rejects.height + self.rows.height),
            "amount": (self.rejected_size, self.rejected_size + float(self.rows["size"].sum())),
        }
        enforce_limit(self.name, self.rejects, totals, limit, key)
        if sum(heap.rows for heap in self.heaps) > limit * totals["rows"][1]:
            raise InputError(
                f"In {self.name}, {'; '.join(map(str, self.heaps))}. It is probably a default for "
                f"dates that are not known. Correct them or, to value them as they stand, raise "
                f"{key} above {sum(heap.rows for heap in self.heaps) / totals['rows'][1]:.3f}."
            )


def read_policies(source: InForceSource, extra: Sequence[Field] = ()) -> InForceFile:
    """Read and check a file of policies to value.

    Parameters
    ----------
    source
        The file, and how to read it.
    extra
        Further columns to read.

    Returns
    -------
    InForceFile
        The policies in force, the rejects, and the policies that have ended. Where `issue_age` is
        null, the dates give `exact_age`.
    """
    count_is_label = "count" in map(str.lower, source.labels + source.optional_labels)

    def fields_of(layout: Layout, labels: tuple[str, ...]) -> list[Field]:
        layout.require("years_in_force", "issue_date")
        layout.require("issue_age", "birth_date")
        if not layout.has("issue_age"):
            layout.require("issue_date")
        need_date(source, layout, "years_in_force")
        counts = [] if count_is_label else [Field("count", "number")]
        return [
            *extra,
            Field("id", "text", required=True),
            Field("benefit_type", "text", required=True),
            Field("amount", "number", required=True),
            *counts,
            *(Field(name, "number") for name in (*TIMES, "premium")),
            Field("exit_date", "date"),
            *(Field(name, "date") for name in ("birth_date", "issue_date", "second_birth_date")),
            *(Field(name, "text") for name in ("pays_on", "alive", "status", *FREQUENCIES)),
            *(
                Field(f"second_{label.name}", "text", staged_as=f"second_{label.column}")
                for label in label_fields(labels)
            ),
        ]

    size = "amount" if count_is_label else 'amount * coalesce(abs("count"), 1)'
    in_force = _without_ended(read_rows(source, "ingest/policies", size, fields_of), source)
    rows, problems = policy_columns.with_frequencies(in_force.numbered)
    in_force = replace(in_force, rows=rows.drop("row")).rejecting(problems)
    in_force = in_force.rejecting(schemas.breaches(schemas.POLICIES, in_force.rows))
    # The first of two lives to die may have been born at any time.
    years = pl.when(pl.col("alive").eq_missing("both") | pl.col("alive").is_null()).then(
        "years_in_force"
    )
    ages = {
        "birth_date": pl.col("exact_age") + years,
        "second_birth_date": pl.col("second_exact_age") + years,
    }
    return in_force.with_births_checked(ages, source)


def _without_ended(in_force: InForceFile, source: InForceSource) -> InForceFile:
    """Set aside the policies that have died, lapsed or otherwise ended, and say so."""
    rows, diagnostics = in_force.rows, source.sources.diagnostics
    if not rows["status"].count() and not rows["exit_date"].count():
        return in_force
    has_ended, by_date = policy_columns.has_ended(source.date), pl.col("status").is_null()
    ended = rows.filter(has_ended).select(
        "file",
        "line",
        "id",
        field=pl.when(by_date).then(pl.lit("exit_date")).otherwise(pl.lit("status")),
        value=pl.coalesce("status", pl.col("exit_date").cast(pl.String)),
        reason=pl.lit("means that the policy has ended"),
        code=pl.lit(policy_columns.NOT_IN_FORCE),
    )
    if ended.height:
        diagnostics.warn(
            "policies_not_in_force",
            f"Policies in {in_force.name} that have ended, by their status or exit_date, and so "
            f"are not valued: {ended.height:,}. They are listed with the rejected rows.",
        )
    rows = rows.filter(~has_ended)
    if (doubtful := rows.filter(policy_columns.in_doubt(source.date))).height:
        statuses = doubtful["status"].drop_nulls().unique().sort().head(12).to_list()
        diagnostics.warn(
            "status_ignored",
            f"Policies in {in_force.name} that are valued as in force, whatever their status or "
            f"exit_date may mean: {doubtful.height:,}"
            f"{f', with the status {listing(statuses)}' if statuses else ''}. "
            "Take out any that have ended, or give them the status death or lapse.",
        )
    return replace(in_force, rows=rows, ended=ended)


def need_date(source: InForceSource, layout: Layout, instead: str) -> None:
    """Insist on a valuation date, unless the file has the column that dates would give."""
    if source.date is None and not layout.has(instead):
        raise InputError(
            f"{layout.source.file.name} has dates and no {instead}, so it needs a valuation date. "
            f"Set {source.name_of('date')}."
        )


def _warn_of_unused(source: InForceSource, layout: Layout, fields: Sequence[Field]) -> None:
    """An optional column under another name would otherwise take its default in silence."""
    used = {layout.position(field.name) for field in fields}
    used |= {at for each in layout.derived for at in each.numbers.values()}
    header = enumerate(layout.source.header)
    if unused := [title for at, title in header if at not in used and _LIKE_TERMS.search(title)]:
        source.sources.diagnostics.warn(
            "columns_unused",
            f"These columns of {shown(source.path)} look as if they bear on the values, and are "
            f"not used: {listing(unused)}. If one is ours under another name, give it in "
            f"{source.name_of('columns')}.",
        )


def read_rows(
    source: InForceSource,
    rules: str,
    size: str,
    fields_of: Callable[[Layout, tuple[str, ...]], Sequence[Field]],
) -> InForceFile:
    """Read a file of policies or members, with the labels that choose their tables.

    Parameters
    ----------
    source
        The file, and how to read it.
    rules
        The .sql file that finds each row's fault.
    size
        SQL for the amount of a row.
    fields_of
        Gives the columns to read, from the file's layout and its labels.

    Returns
    -------
    InForceFile
        The good rows and the rejects.
    """
    fields: list[Field] = []

    def others_in(layout: Layout) -> tuple[str, ...]:
        others = (label for label in source.optional_labels if label not in source.labels)
        return tuple(dict.fromkeys(filter(layout.has, others)))

    def plan_for(layout: Layout) -> ReadPlan:
        others = others_in(layout)
        fields[:] = [
            *fields_of(layout, source.labels + others),
            *label_fields(source.labels, others),
        ]
        return ReadPlan(fields, rules, {"date": source.date}, as_of=source.date)

    def derive(layouts: list[Layout]) -> list[Layout]:
        options, diagnostics = source.format, source.sources.diagnostics
        if not isinstance(options, FileOptions):
            return layouts
        formulas = options.formulas(source.name_of("derive").rpartition(".")[0] or "the file's")
        census = FileOptions(**inherited_keys(options, source.sources))
        labels = source.labels, source.optional_labels
        formulas += inherited_formulas(
            connection, layouts[0], census, formulas, *labels, diagnostics
        )
        return with_derived(connection, layouts, formulas, options, source.date, diagnostics)

    with workspace() as connection:
        layout, *_ = stage(
            connection,
            source.path,
            source.sources,
            source.columns,
            source.name_of("columns"),
            plan_for,
            source.format,
            derive=derive,
        )
        rows = fetch_frame(
            connection,
            f"SELECT * EXCLUDE (file_number, walked_line, selected, fault), {size} AS size, "
            "(file_number::BIGINT << 40) + line AS place FROM staged_lines WHERE fault IS NULL",
        )
        # They are nearly always in order already, and sorting takes longer than reading.
        rows = (rows if rows["place"].is_sorted() else rows.sort("place")).drop("place")
        [(rejected_size,)] = connection.execute(
            f"SELECT coalesce(sum(abs({size})), 0) FROM staged WHERE fault IS NOT NULL"
        ).fetchall()
        rejects = staged_rejects(connection)
    _warn_of_unused(source, layout, fields)
    return InForceFile(
        shown(source.path), source.labels + others_in(layout), rows, rejects, rejected_size
    )
