"""The `mortalitylab` command. Each subcommand imports what it needs, so that --help is quick."""

from collections.abc import Callable

import typer

from mortalitylab.cli.check import check
from mortalitylab.cli.diff import diff
from mortalitylab.cli.export import export
from mortalitylab.cli.init import init
from mortalitylab.cli.pension import pension
from mortalitylab.cli.profit_test import profit_test
from mortalitylab.cli.prune import prune
from mortalitylab.cli.run import run
from mortalitylab.cli.runs import runs
from mortalitylab.cli.schedule import schedule
from mortalitylab.cli.simulate import simulate
from mortalitylab.cli.sql import sql
from mortalitylab.cli.tables import tables
from mortalitylab.cli.terminal import reporting_mistakes
from mortalitylab.cli.value import value

app = typer.Typer(
    help="From a file of lives to a validated life table, reserves and pension liabilities.",
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
)
COMMANDS: tuple[Callable[..., None], ...] = (
    init,
    check,
    run,
    schedule,
    sql,
    export,
    runs,
    diff,
    prune,
    value,
    pension,
    profit_test,
    tables,
    simulate,
)
for command in COMMANDS:
    app.command()(reporting_mistakes(command))


def main() -> None:
    """Run the command line."""
    app(prog_name="mortalitylab")
