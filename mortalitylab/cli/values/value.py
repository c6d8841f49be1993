"""`mortalitylab value`."""

from functools import partial
from pathlib import Path
from typing import Annotated

import typer

from mortalitylab.cli import flags
from mortalitylab.cli.rows import Excel
from mortalitylab.errors import InputError


def value(
    policies: Annotated[str, typer.Argument(help="The policy file.")],
    output: flags.Output,
    table: Annotated[
        str | None,
        typer.Option(
            help="The table: soa:ID, sult, ilt, a file, a results folder or RESULTS@NAME."
        ),
    ] = None,
    interest: Annotated[
        str | None, typer.Option(help="A yearly rate such as 0.05, or a curve file.")
    ] = None,
    date: flags.Date = None,
    by: flags.By = None,
    column: flags.Columns = None,
    read: flags.Read = None,
    expense: Annotated[
        list[str] | None, typer.Option(help="An expense, as in initial=300. May be repeated.")
    ] = None,
    second_table: Annotated[
        str | None, typer.Option(help="The table for the second life of a joint policy.")
    ] = None,
    issue_interest: Annotated[
        str | None, typer.Option(help="The interest that net premiums were set at.")
    ] = None,
    improvement: flags.Improvement = None,
    base_year: flags.BaseYear = None,
    multiple: flags.Multiple = None,
    margin: flags.Margin = None,
    close_table: flags.CloseTable = False,
    age_basis: flags.AgeBasis = None,
    lapses: Annotated[
        str | None,
        typer.Option(
            help="Lapse rates by policy year, as in 0.1,0.05, or a lapse study's results."
        ),
    ] = None,
    inflation: Annotated[float | None, typer.Option(help="The yearly rise in expenses.")] = None,
    assumptions: Annotated[
        Path | None,
        typer.Option(help="A TOML file with a study's valuation keys, scenarios and capital."),
    ] = None,
    capital: Annotated[
        bool,
        typer.Option(
            "--capital", help="Also give Solvency II capital for life underwriting risks."
        ),
    ] = False,
    cashflows: flags.Cashflows = None,
    cashflow_frequency: flags.CashflowFrequency = None,
    max_rejected: flags.MaxRejected = 0.01,
    excel: Excel = False,
) -> None:
    """Value a policy file on any table."""
    from mortalitylab.cli.values.sections import read_section
    from mortalitylab.portfolios.policies import read_policy_book
    from mortalitylab.portfolios.policy_options import FILE_KEYS, ValuationOptions

    given = {
        "policies": policies,
        "table": table,
        "interest": flags.rate_or_file(interest),
        "date": date,
        "columns": flags.pairs("--column", column) or None,
        "expenses": flags.pairs("--expense", expense) or None,
        "second_table": second_table,
        "issue_interest": flags.rate_or_file(issue_interest),
        "improvement": flags.rate_or_file(improvement),
        "base_year": base_year,
        "multiple": multiple,
        "margin": flags.rate_or_file(margin),
        "close_table": close_table or None,
        "age_basis": age_basis,
        "lapses": _rates_or_study(lapses),
        "inflation": inflation,
        "cashflow_frequency": cashflow_frequency,
        **flags.reading(read),
    }
    file = read_section(assumptions, "valuation", FILE_KEYS)
    keys = file.keys | {key: value for key, value in given.items() if value is not None}
    for name in ("table", "interest"):
        if name not in keys:
            raise InputError(f"Missing option '--{name}'. Give it, or {name} in --assumptions.")
    options = flags.validated(ValuationOptions, **keys)
    by = [label for label in by or file.by if label != "benefit_type"]  # totals are always by it
    read_book = partial(flags.read_with, read_policy_book, options, by, max_rejected)
    _, valued = flags.value_file(
        read_book,
        output,
        cashflows,
        "valuation_cashflows",
        by,
        file.scenarios,
        capital or file.capital,
        excel=excel,
    )
    shown: list[str] = [
        name for name in ("valuation_totals", "scenarios", "capital") if name in valued.summaries
    ]
    flags.print_results(valued, shown, *options.headline_measures)


def _rates_or_study(given: str | None) -> list[float] | str | None:
    try:
        return given and [float(rate) for rate in given.strip("[]").split(",")]
    except ValueError:
        return given
