"""Options and helpers of the commands that value a file."""

from collections.abc import Callable, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, Literal, TypeVar, cast

import typer

from mortalitylab.cli.terminal import printable, tell_findings
from mortalitylab.errors import InputError

if TYPE_CHECKING:
    import polars as pl

    from mortalitylab.ingest.sources.lookup import Sources
    from mortalitylab.options import Options
    from mortalitylab.portfolios.books import ReadFile, Setting, Valued
    from mortalitylab.valuation.scenarios import Scenario

Model = TypeVar("Model", bound="Options")
Book = TypeVar("Book", bound="ReadFile")

Table = Annotated[
    str,
    typer.Option(help="The table: soa:ID, sult, ilt, a file, a results folder or RESULTS@NAME."),
]
Interest = Annotated[str, typer.Option(help="A yearly rate such as 0.05, or a curve file.")]
Output = Annotated[
    Path,
    typer.Option(
        "--output", "-o", help="A .csv or .parquet file, or an .xlsx workbook of all the results."
    ),
]
Date = Annotated[str | None, typer.Option(help="The valuation date, as YYYY-MM-DD.")]
By = Annotated[
    list[str] | None,
    typer.Option(help="A column that splits the totals and chooses the table. May be repeated."),
]
Columns = Annotated[
    list[str] | None,
    typer.Option(help="The file's name for a standard column, as in id=pol_num. May be repeated."),
]
Read = Annotated[
    list[str] | None,
    typer.Option(help="A format key for the file, as in date_order=dmy. May be repeated."),
]
AgeBasis = Annotated[
    Literal["exact", "last", "nearest"] | None,
    typer.Option(help="The age basis of the file; by default the table's."),
]
Improvement = Annotated[
    str | None,
    typer.Option(help="Mortality improvement, as a yearly rate or a scale. It needs --date."),
]
BaseYear = Annotated[
    float | None,
    typer.Option(help="The year to which the table's rates apply, if it records none."),
]
Multiple = Annotated[
    float | None, typer.Option(help="A multiple of the table's rates, such as 0.9.")
]
Margin = Annotated[
    str | None, typer.Option(help="A margin on every q, such as 0.05, or a file of margins.")
]
CloseTable = Annotated[
    bool,
    typer.Option(
        "--close-table", help="If the table's last q is below 1, add an age at which q is 1."
    ),
]
Cashflows = Annotated[
    Path | None, typer.Option(help="Also write expected cash flows to this file.")
]
CashflowFrequency = Annotated[
    str | None, typer.Option(help="Whether cash flows are yearly, the default, or monthly.")
]
MaxRejected = Annotated[
    float,
    typer.Option(
        min=0, max=1, help="Stop if more than this share of the rows or amount is rejected."
    ),
]


def rate_or_file(given: str | None) -> float | str | None:
    """A number if it reads as one."""
    try:
        return given and float(given)
    except ValueError:
        return given


def pairs(flag: str, given: list[str] | None) -> dict[str, str]:
    """Repeated KEY=VALUE options as a dictionary."""
    found: dict[str, str] = {}
    for pair in given or ():
        key, equals, value = pair.partition("=")
        if not equals:
            raise InputError(f"{flag} takes KEY=VALUE, not {pair!r}.")
        if found.setdefault(key, value) != value:
            raise InputError(f"{flag} sets {key} twice: to {found[key]} and to {value}.")
    return found


def reading(given: list[str] | None) -> dict[str, object]:
    """The options that --read sets."""
    from mortalitylab.ingest.parsing.formats import Format

    options: dict[str, object] = dict(pairs("--read", given))
    if "blanks" in options:
        options["blanks"] = str(options["blanks"]).split(",")
    return validated(Format, **options).model_dump(exclude_unset=True)


def validated(model: type[Model], **options: object) -> Model:
    """The options of a study's section, from a command's."""
    from pydantic import ValidationError

    from mortalitylab.options import describe_mistakes

    try:
        return model.model_validate(options)
    except ValidationError as error:
        raise InputError(f"The options have mistakes:\n{describe_mistakes(error)}") from error


def read_with(
    read: "Callable[[Model, Setting], Book]",
    options: Model,
    by: list[str] | None,
    max_rejected: float,
    sources: "Sources",
) -> Book:
    """Read a file to value, with remedies that name flags."""
    from mortalitylab.ingest.options import Scope
    from mortalitylab.portfolios.books import Setting
    from mortalitylab.warehouse.columns import RESERVED_NAMES

    if name := min(RESERVED_NAMES.intersection(by or ()), default=None):
        raise InputError(
            f"--by {name}: that is one of mortalitylab's own column names. Give it another, as in "
            f"--column {name}_group={name} --by {name}_group."
        )

    def flag(option: str) -> str:
        return "--" + option.replace("_", "-").replace("columns", "column")

    return read(options, Setting(sources, validated(Scope, by=by or ()).by, max_rejected, flag))


def value_file(
    read: "Callable[[Sources], Book]",
    output: Path,
    cashflows: Path | None,
    flows_name: str,
    by: list[str] | None = None,
    scenarios: "Sequence[Scenario]" = (),
    capital: bool = False,
    *,
    excel: bool = False,
) -> "tuple[Book, Valued]":
    """Read and value a file, write the results and any cash flows, and show the warnings."""
    from mortalitylab.ingest.sources.lookup import Sources
    from mortalitylab.portfolios.margin_cost import margin_cost
    from mortalitylab.portfolios.scenarios import stress_tables

    write, write_flows = _writer(output, excel), cashflows and _writer(cashflows, excel)
    if cashflows and cashflows.resolve() == output.resolve():
        raise typer.BadParameter("it is the same file as --output.", param_hint="--cashflows")
    sources = Sources()
    book = read(sources)
    for label in by or ():
        book.in_force.column_of(label)  # refuses a column that is not there
    inputs = {file.path.resolve() for file in sources.files}
    for path in (output, cashflows):
        if path and path.resolve() in inputs:
            raise InputError(f"{path} is one of the inputs. Write to another file.")
    valued = book.value(None, sources.diagnostics)
    valued.summaries.update(
        stress_tables(book, None, valued, scenarios, capital, sources.diagnostics)
    )
    if getattr(getattr(book, "options", None), "margin", None) is not None:
        valued.summaries["margin_cost"] = margin_cost(cast(Any, book), valued, None)
    origins = "; ".join(dict.fromkeys(map(str, sources.origins.values())))
    write({"values": _with_problems(valued), **valued.summaries}, origins)
    if write_flows:
        write_flows({flows_name: valued.summaries[flows_name]}, origins)
    if origins:
        typer.echo(printable(f"Basis: {origins}\n"))
    tell_findings(sources.diagnostics)
    return book, valued


def _writer(path: Path, excel: bool) -> "Callable[[dict[str, pl.DataFrame], str], None]":
    """A workbook takes a sheet for each frame, and any other file the first frame.

    Each names the runs or versions that were used: on a sheet of its own, or in a column.
    """
    import polars as pl

    from mortalitylab.outputs.frames import frame_writer
    from mortalitylab.warehouse.declaration import free_name

    if path.suffix.lower() not in (".csv", ".parquet", ".xlsx"):
        raise InputError(f"{path} must end in .csv or .parquet, or .xlsx for a workbook.")

    def write(sheets: dict[str, pl.DataFrame], origins: str) -> None:
        if path.suffix.lower() == ".xlsx":
            from mortalitylab.outputs.workbook import write_sheets

            write_sheets(sheets, path, {"basis": origins} if origins else None)
        else:
            rows = next(iter(sheets.values()))
            column = free_name("basis", rows.columns)
            named = rows.with_columns(pl.lit(origins).alias(column)) if origins else rows
            frame_writer(path, excel=excel)(named)

    return write


def print_results(valued: "Valued", summaries: list[str], *measures: str) -> None:
    """Some of a file's summaries, then its totals."""
    from mortalitylab.cli.rows import print_table
    from mortalitylab.portfolios.totals import totals

    for name in (*summaries, *valued.summaries.keys() & {"margin_cost"}):
        print_table(valued.summaries[name], floats=",.2f")
        typer.echo()
    typer.echo(printable(totals(valued, *measures)))


def _with_problems(valued: "Valued") -> "pl.DataFrame":
    """The values, then a row for each input row that has none, saying why."""
    import polars as pl

    problem = pl.concat_str(
        pl.format("line {}:", "line"), "field", "value", "reason", separator=" ", ignore_nulls=True
    )
    return pl.concat([valued.values, valued.rejects.select("id", problem=problem)], how="diagonal")
