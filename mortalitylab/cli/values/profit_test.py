"""`mortalitylab profit-test`."""

from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from mortalitylab.cli import flags
from mortalitylab.cli.rows import Excel

if TYPE_CHECKING:
    from mortalitylab.valuation.interest import Interest
    from mortalitylab.valuation.pricing.profits import Profits


def profit_test(
    policies: Annotated[str, typer.Argument(help="The policy file.")],
    assumptions: Annotated[Path, typer.Option(help="A TOML file of bases and product rules.")],
    output: flags.Output,
    cashflows: Annotated[
        Path | None, typer.Option(help="Also write the projection by period to this file.")
    ] = None,
    excel: Excel = False,
) -> None:
    """Profit-test a policy file."""
    from mortalitylab.portfolios.profit_test import read_profit_book

    read_book = partial(read_profit_book, policies, assumptions)
    book, valued = flags.value_file(read_book, output, cashflows, "cashflows", excel=excel)
    flags.print_results(
        valued, [], "premiums", "claims", *["reserve"] * bool(book.assumptions.reserves)
    )
    typer.echo(_measures(book.profits(valued), book.rate))


def _measures(profits: "Profits", rate: "Interest") -> str:
    rates, years = [f"{irr:.2%}" for irr in profits.irrs()], profits.payback(rate)
    measures = {
        "NPV": f"{profits.npv(rate):z,.2f}",
        "Margin": f"{profits.margin(rate):z.2%}" if profits.premium_value(rate) else "no premiums",
        "IRR": "several: " * (len(rates) > 1) + (", ".join(rates) or "none"),
        "Payback": "never" if years is None else f"{years:.2f} years",
    }
    return "\n".join(f"{name:<9}{value}" for name, value in measures.items())
