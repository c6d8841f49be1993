"""The `mortalitylab` command. Each subcommand imports what it needs, so that --help is quick."""

import pkgutil
from importlib import import_module

import typer

from mortalitylab import cli
from mortalitylab.cli.terminal import reporting_mistakes

app = typer.Typer(
    help="From a file of lives to a validated life table, reserves and pension liabilities.",
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
)
# A module of this package is a command if it has a function of its own name.
for name in (module.name for module in pkgutil.iter_modules(cli.__path__)):
    if name != "main" and (command := getattr(import_module(f"{cli.__name__}.{name}"), name, None)):
        app.command()(reporting_mistakes(command))


def main() -> None:
    """Run the command line."""
    app(prog_name="mortalitylab")
