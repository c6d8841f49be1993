"""The entry point of the `mortalitylab` command."""

import sys


def main() -> None:
    """Run the command line. Ctrl-C ends in one line even while the commands are being loaded."""
    try:
        from mortalitylab.cli.main import main as run_command

        run_command()
    except KeyboardInterrupt:
        sys.stderr.write("Interrupted.\n")
        sys.exit(130)
