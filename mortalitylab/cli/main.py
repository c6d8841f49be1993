"""The `mortalitylab` command. Each subcommand imports what it needs, so that --help is quick."""

import atexit
import gc
import os
from collections.abc import Callable
from typing import Annotated

import typer

from mortalitylab.cli.results.approve import approve
from mortalitylab.cli.results.diff import diff
from mortalitylab.cli.results.explore import explore
from mortalitylab.cli.results.export import export
from mortalitylab.cli.results.prune import prune
from mortalitylab.cli.results.replay import replay
from mortalitylab.cli.results.report import report
from mortalitylab.cli.results.runs import runs
from mortalitylab.cli.results.share import share
from mortalitylab.cli.results.sql import sql
from mortalitylab.cli.studies.check import check
from mortalitylab.cli.studies.example import example
from mortalitylab.cli.studies.init import init
from mortalitylab.cli.studies.run import run
from mortalitylab.cli.studies.schedule import schedule
from mortalitylab.cli.studies.simulate import simulate
from mortalitylab.cli.terminal import reporting_mistakes, show_warnings_plainly, write_utf8
from mortalitylab.cli.values.factors import factors
from mortalitylab.cli.values.pension import pension
from mortalitylab.cli.values.profit_test import profit_test
from mortalitylab.cli.values.tables import tables
from mortalitylab.cli.values.value import value

app = typer.Typer(
    help="From a file of lives to a validated life table, reserves and pension liabilities.",
    no_args_is_help=True,
    rich_markup_mode=None,  # loading Rich would double the time of --help
    pretty_exceptions_enable=False,
)
COMMANDS: tuple[Callable[..., None], ...] = (
    example,
    init,
    check,
    run,
    schedule,
    report,
    sql,
    explore,
    approve,
    export,
    share,
    runs,
    diff,
    replay,
    prune,
    value,
    pension,
    factors,
    profit_test,
    tables,
    simulate,
)
for command in COMMANDS:
    app.command(short_help=command.__doc__)(reporting_mistakes(command))


def _show_version(asked: bool) -> None:
    if asked:
        from importlib.metadata import version

        typer.echo(f"mortalitylab {version('mortalitylab')}")
        raise typer.Exit


@app.callback()
def _options(
    version: Annotated[
        bool,
        typer.Option("--version", callback=_show_version, is_eager=True, help="Show the version."),
    ] = False,
) -> None:
    pass


def main() -> None:
    """Run the command line."""
    # The libraries make many objects that last. Searching them for garbage, over and over as they
    # load and once more on the way out, would take a good part of a small run.
    gc.set_threshold(100_000)
    atexit.register(gc.freeze)
    # Our matrices are small, and idle BLAS threads spin against DuckDB's and Polars's.
    if "OMP_NUM_THREADS" not in os.environ:
        os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    show_warnings_plainly()
    write_utf8()
    # On Windows, Click would expand a quoted wildcard, and even the * of a query.
    app(prog_name="mortalitylab", windows_expand_args=False)
