"""`mortalitylab simulate`."""

from pathlib import Path
from typing import Annotated

import typer

from mortalitylab.cli.rows import Excel


def simulate(
    output: Annotated[Path, typer.Option("--output", "-o", help="A .csv or .parquet file.")],
    policies: Annotated[int, typer.Option(min=1, help="The number of policies.")] = 10_000,
    seed: Annotated[int, typer.Option(min=0, help="The same seed gives the same file.")] = 0,
    excel: Excel = False,
) -> None:
    """Write a simulated census with known true rates."""
    from mortalitylab.outputs.frames import frame_writer
    from mortalitylab.study.scaffold import simulate as truth

    write = frame_writer(output, excel=excel)
    write(truth.census_batches(policies, seed))
    typer.echo(f"{policies:,} simulated policies, observed to {truth.LAST_DAY}, are in {output}")
    for sex, law in truth.TRUE_MORTALITY.items():
        typer.echo(f"  sex = {sex}: mu(x) = {law['A']:g} + {law['B']:g} * {law['c']:g}^x")
    typer.echo(f"  force of lapse: {truth.TRUE_LAPSE:g}")
