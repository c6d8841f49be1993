"""`mortalitylab value`."""

from functools import partial
from typing import Annotated

import typer

from mortalitylab.cli import flags


def value(
    policies: Annotated[str, typer.Argument(help="The policy file.")],
    table: flags.Table,
    interest: flags.Interest,
    output: flags.Output,
    date: flags.Date = None,
    by: flags.By = None,
    column: flags.Columns = None,
    read: flags.Read = None,
    expense: Annotated[
        list[str] | None, typer.Option(help="One of an expense basis, as in initial=300.")
    ] = None,
    second_table: Annotated[str | None, typer.Option(help="The TABLE of second lives.")] = None,
    issue_interest: Annotated[
        str | None, typer.Option(help="The interest that net premiums were set at.")
    ] = None,
    improvement: flags.Improvement = None,
    base_year: flags.BaseYear = None,
    multiple: flags.Multiple = None,
    close_table: flags.CloseTable = False,
    age_basis: flags.AgeBasis = None,
    cashflows: flags.Cashflows = None,
    max_rejected: flags.MaxRejected = 0.01,
) -> None:
    """Value a policy file on any table."""
    from mortalitylab.portfolios.policies import ValuationOptions, read_policy_book

    by = [label for label in by or () if label != "benefit_type"]  # totals are always by it
    options = flags.validated(
        ValuationOptions,
        policies=policies,
        table=table,
        interest=flags.rate_or_file(interest),
        date=date,
        columns=flags.pairs("--column", column),
        expenses=flags.pairs("--expense", expense) or None,
        second_table=second_table,
        issue_interest=flags.rate_or_file(issue_interest),
        improvement=flags.rate_or_file(improvement),
        base_year=base_year,
        multiple=1.0 if multiple is None else multiple,
        close_table=close_table,
        age_basis=age_basis,
        **flags.reading(read),
    )
    read_book = partial(flags.read_with, read_policy_book, options, by, max_rejected)
    _, valued = flags.value_file(read_book, output, cashflows, "valuation_cashflows", by)
    flags.print_results(valued, ["valuation_totals"], "net_reserve", "gross_reserve")
