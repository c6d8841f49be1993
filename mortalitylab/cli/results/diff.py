"""`mortalitylab diff`."""

import json
from dataclasses import asdict
from pathlib import Path
from typing import Annotated, Literal

import typer

from mortalitylab.cli.rows import print_table
from mortalitylab.cli.terminal import tell_warnings


def diff(
    results: Annotated[Path, typer.Argument(help="A study, its results folder or RESULTS@NAME.")],
    runs: Annotated[
        list[str] | None,
        typer.Argument(
            help="Two runs or versions; by default the last run and the one published before it."
        ),
    ] = None,
    format: Annotated[
        Literal["table", "json"], typer.Option(help="The format of the output.")
    ] = "table",
) -> None:
    """Show what changed between two runs, and why the reserves and liabilities moved."""
    import polars as pl

    from mortalitylab.study.history.diff import compare
    from mortalitylab.study.history.lookup import runs_to_compare

    found = compare(*runs_to_compare(results, runs or ()))
    tell_warnings(found.warnings)
    if format == "json":
        typer.echo(json.dumps(asdict(found), ensure_ascii=False))
        return
    typer.echo(f"From run {found.runs[0]} to run {found.runs[1]}")
    for title, rows, otherwise in (
        ("Files", found.files, "unchanged"),
        ("Data", found.data, ""),
        ("Study", found.study, "unchanged"),
        ("Rates", found.rates, "none to compare"),
        ("Values, moved by business in force, mortality, then other assumptions", found.values, ""),
        ("Movement, from the opening value to the closing one", found.movement, ""),
    ):
        if rows:
            typer.echo(f"\n{title}")
            print_table(pl.DataFrame(rows, infer_schema_length=None), floats="z,.2f")
        elif otherwise:
            typer.echo(f"\n{title}: {otherwise}")
