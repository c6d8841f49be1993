"""`mortalitylab profit-test`."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from mortalitylab.cli import valuing
from mortalitylab.cli.terminal import tell_warnings

if TYPE_CHECKING:
    from mortalitylab.valuation.interest import Interest
    from mortalitylab.valuation.pricing.profits import Profits


def profit_test(
    policies: Annotated[str, typer.Argument(help="The policy file.")],
    assumptions: Annotated[Path, typer.Option(help="A TOML file of bases and product rules.")],
    output: valuing.Output,
    cashflows: Annotated[
        Path | None, typer.Option(help="Also write the projection by period to this file.")
    ] = None,
) -> None:
    """Profit-test a policy file."""
    from mortalitylab.outputs.frames import frame_writer
    from mortalitylab.study.job import noting
    from mortalitylab.study.profit_testing import read_profit_book
    from mortalitylab.study.summary import totals

    write, write_flows = frame_writer(output), cashflows and frame_writer(cashflows)
    if cashflows and cashflows.resolve() == output.resolve():
        raise typer.BadParameter("it is the same file as --output.", param_hint="--cashflows")
    notes: list[str] = []
    with noting(notes):
        book = read_profit_book(policies, assumptions)
        valuing.check_files(book, None, output, cashflows)
        valued = book.value()
    write(valuing.with_problems(valued))
    if write_flows:
        write_flows(valued.summaries["cashflows"])
    tell_warnings(notes)
    typer.echo(totals(valued, "premiums", "claims"))
    typer.echo(_measures(book.profits(valued), book.rate.interest))


def _measures(profits: "Profits", rate: "Interest") -> str:
    rates, years = [f"{irr:.2%}" for irr in profits.irrs()], profits.payback(rate)
    measures = {
        "NPV": f"{profits.npv(rate):,.2f}",
        "Margin": f"{profits.margin(rate):.2%}" if profits.premium_value(rate) else "no premiums",
        "IRR": "several: " * (len(rates) > 1) + (", ".join(rates) or "none"),
        "Payback": "never" if years is None else f"{years:.2f} years",
    }
    return "\n".join(f"{name:<9}{value}" for name, value in measures.items())
