"""`mortalitylab value`."""

from functools import partial
from typing import Annotated

import typer

from mortalitylab.cli import valuing


def value(
    policies: Annotated[str, typer.Argument(help="The policy file.")],
    table: valuing.Table,
    interest: valuing.Interest,
    output: valuing.Output,
    date: valuing.Date = None,
    by: valuing.By = None,
    column: valuing.Columns = None,
    read: valuing.Read = None,
    expense: Annotated[
        list[str] | None, typer.Option(help="One of an expense basis, as in initial=300.")
    ] = None,
    second_table: Annotated[str | None, typer.Option(help="The TABLE of second lives.")] = None,
    issue_interest: Annotated[
        str | None, typer.Option(help="The interest that net premiums were set at.")
    ] = None,
    improvement: valuing.Improvement = None,
    base_year: valuing.BaseYear = None,
    close_table: valuing.CloseTable = False,
    age_basis: valuing.AgeBasis = None,
    cashflows: valuing.Cashflows = None,
    max_rejected: valuing.MaxRejected = 0.01,
) -> None:
    """Value a policy file on any table."""
    from mortalitylab.portfolios.policies import ValuationOptions, read_policy_book

    by = [label for label in by or () if label != "benefit_type"]  # totals are always by it
    options = valuing.validated(
        ValuationOptions,
        policies=policies,
        table=table,
        interest=valuing.rate_or_file(interest),
        date=date,
        columns=valuing.pairs("--column", column),
        expenses=valuing.pairs("--expense", expense) or None,
        second_table=second_table,
        issue_interest=valuing.rate_or_file(issue_interest),
        improvement=valuing.rate_or_file(improvement),
        base_year=base_year,
        close_table=close_table,
        age_basis=age_basis,
        **valuing.reading(read),
    )
    read_book = partial(read_policy_book, options, valuing.setting(by, max_rejected))
    _, valued = valuing.value_file(read_book, output, cashflows, "valuation_cashflows", by)
    valuing.print_results(valued, ["valuation_totals"], "net_reserve", "gross_reserve")
