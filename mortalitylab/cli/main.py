"""The `mortalitylab` command. Each subcommand imports what it needs, so that --help is quick."""

from collections.abc import Callable

import typer

from mortalitylab.cli import run, simulate, sql, value
from mortalitylab.cli.terminal import reporting_mistakes

app = typer.Typer(
    help="From a file of lives to a validated life table, reserves and pension liabilities.",
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
)
COMMANDS: tuple[Callable[..., None], ...] = (run.run, sql.sql, value.value, simulate.simulate)
for command in COMMANDS:
    app.command()(reporting_mistakes(command))


def main() -> None:
    """Run the command line."""
    app(prog_name="mortalitylab")
