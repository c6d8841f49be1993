"""`mortalitylab pension`."""

from functools import partial
from pathlib import Path
from typing import Annotated, Any

import typer

from mortalitylab.cli import flags
from mortalitylab.cli.rows import Excel
from mortalitylab.errors import InputError


def pension(
    members: Annotated[str, typer.Argument(help="The file of members to value.")],
    output: flags.Output,
    table: Annotated[
        str | None,
        typer.Option(
            help="The table: soa:ID, sult, ilt, a file, a results folder or RESULTS@NAME."
        ),
    ] = None,
    interest: Annotated[
        str | None,
        typer.Option(help="A rate, a curve file, or three segment rates with commas between."),
    ] = None,
    scheme: Annotated[
        Path | None, typer.Option(help="A TOML file with the keys of a study's pension section.")
    ] = None,
    rule: Annotated[
        list[str] | None,
        typer.Option(help="One pension key, as in accrual=0.015. May be repeated."),
    ] = None,
    date: flags.Date = None,
    by: flags.By = None,
    column: flags.Columns = None,
    read: flags.Read = None,
    improvement: flags.Improvement = None,
    base_year: flags.BaseYear = None,
    multiple: flags.Multiple = None,
    margin: flags.Margin = None,
    close_table: flags.CloseTable = False,
    age_basis: flags.AgeBasis = None,
    cashflows: flags.Cashflows = None,
    cashflow_frequency: flags.CashflowFrequency = None,
    max_rejected: flags.MaxRejected = 0.01,
    excel: Excel = False,
) -> None:
    """Value a pension scheme's member file on any table."""
    from mortalitylab.cli.values.sections import read_section
    from mortalitylab.portfolios.member_options import FILE_KEYS, PensionOptions
    from mortalitylab.portfolios.members import read_member_book

    by = [label for label in by or () if label != "status"]  # totals are always by it
    given = {
        "members": members,
        "table": table,
        "interest": _interest(interest),
        "cashflow_frequency": cashflow_frequency,
        "date": date,
        "columns": flags.pairs("--column", column) or None,
        "improvement": flags.rate_or_file(improvement),
        "base_year": base_year,
        "multiple": multiple,
        "margin": flags.rate_or_file(margin),
        "close_table": close_table or None,
        "age_basis": age_basis,
        **flags.reading(read),
    }
    file = read_section(scheme, "pension", FILE_KEYS)
    by = by or file.by
    rules = {key: _toml_value(text) for key, text in flags.pairs("--rule", rule).items()}
    given = {key: value for key, value in given.items() if value is not None}
    if twice := min(rules.keys() & given.keys(), default=None):
        raise InputError(f"{twice} is given twice: by --rule, and by its own argument or flag.")
    options = flags.validated(PensionOptions, **file.keys | rules | given)
    if not options.table:
        raise InputError("There is no table to value on. Give --table, or `table` in --scheme.")
    if options.tranches:  # the totals by tranche are always given
        by = [label for label in by if label != "tranche"]
    read_book = partial(flags.read_with, read_member_book, options, by, max_rejected)
    _, valued = flags.value_file(
        read_book, output, cashflows, "pension_cashflows", by, file.scenarios, excel=excel
    )
    shown = [
        "pension_totals",
        *["pension_tranches"] * bool(options.tranches),
        "pension_sensitivities",
    ]
    shown += [*["scenarios"] * bool(file.scenarios), "pension_funding"]
    flags.print_results(valued, shown, "liability", "normal_cost")


def _interest(given: str | None) -> Any:
    """Three numbers are segment rates."""
    rates = [flags.rate_or_file(each) for each in (given or "").split(",")]
    is_stepped = len(rates) == 3 and all(isinstance(each, float) for each in rates)
    return {"segments": rates} if is_stepped else flags.rate_or_file(given)


def _toml_value(text: str) -> Any:
    """A number or table if it reads as one, and else the text."""
    import tomllib

    try:
        return tomllib.loads(f"value = {text}")["value"]
    except tomllib.TOMLDecodeError:
        return text
