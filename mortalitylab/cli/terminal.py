"""Messages, progress and exit status. Results go to standard output, the rest to standard error."""

import errno
import io
import logging
import re
import sys
import warnings
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from functools import wraps
from typing import TYPE_CHECKING, Any, ParamSpec

import typer

from mortalitylab.errors import (
    InputError,
    MortalityLabError,
    MortalityLabWarning,
    ResourceError,
    is_interrupt,
)

if TYPE_CHECKING:
    from mortalitylab.diagnostics import Diagnostics

Arguments = ParamSpec("Arguments")

_CONTROL_CHARACTERS = re.compile(r"[\x00-\x08\x0b-\x1f\x7f-\x9f]")
_INTERRUPTED_STATUS = 130
_NOTES_TO_TELL = (
    *("key_has_no_effect", "scenario_has_no_effect"),
    *("accrued_pension_unused", "spouses_on_members_rates"),
)
_FAULTS = (errno.ENOSPC, errno.EDQUOT, errno.EFBIG, errno.EIO, errno.ENOMEM)  # and not mistakes


def printable(text: str) -> str:
    """Text that cannot drive a terminal."""
    return _CONTROL_CHARACTERS.sub(lambda match: repr(match[0])[1:-1], text)


def tell(message: str) -> None:
    """Write a message to standard error."""
    typer.echo(printable(message), err=True)


def tell_warnings(notes: Iterable[str]) -> None:
    """Write each warning to standard error."""
    for note in notes:
        tell(f"Warning: {note}")


def tell_findings(found: "Diagnostics") -> None:
    """Write the warnings of a command that has no report, and its notes on what has no effect."""
    from mortalitylab.diagnostics import grouped

    tell_warnings(grouped(found))
    for note in grouped((each for each in found if each.code in _NOTES_TO_TELL), "note"):
        tell(f"Note: {note}")


def write_utf8() -> None:
    """Redirected text would be in the system's code page, which cannot hold every label."""
    for stream in (sys.stdin, sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            encoding = stream.encoding if stream.isatty() else "utf-8"
            stream.reconfigure(encoding=encoding, errors="backslashreplace")


def show_warnings_plainly() -> None:
    """Ours are for the user, who has no use for the line of source that Python would add."""
    show_others = warnings.showwarning

    def show(message: Warning | str, category: type[Warning], *where: Any) -> None:
        if issubclass(category, MortalityLabWarning):
            tell_warnings([str(message)])
        else:
            show_others(message, category, *where)

    warnings.showwarning = show  # type: ignore[assignment]


def reporting_mistakes(command: Callable[Arguments, None]) -> Callable[Arguments, None]:
    """A command that ends a user's mistake with its message and exit status."""

    @wraps(command)
    def guarded(*args: Arguments.args, **kwargs: Arguments.kwargs) -> None:
        try:
            command(*args, **kwargs)
        except BrokenPipeError:
            raise
        except BaseException as error:
            if is_interrupt(error):
                tell("Interrupted.")
                raise typer.Exit(_INTERRUPTED_STATUS) from None
            if isinstance(error, MortalityLabError):
                tell(f"Error: {error}")
                raise typer.Exit(error.exit_status) from error
            if not isinstance(error, OSError):
                raise
            path = error.filename2 or error.filename
            tell(f"Error: {path}: {error.strerror}." if path else f"Error: {error}")
            kind = ResourceError if error.errno in _FAULTS else InputError
            raise typer.Exit(kind.exit_status) from error

    return guarded


@contextmanager
def showing_progress() -> Iterator[None]:
    """Show each step as it starts; on a terminal, with a spinner."""
    from rich.console import Console
    from rich.text import Text

    spinner = Console(stderr=True).status("")

    class Progress(logging.Handler):
        def emit(self, record: logging.LogRecord) -> None:
            message = printable(record.getMessage())
            if spinner.console.is_terminal and record.levelno < logging.WARNING:
                spinner.update(Text(message))
            else:
                tell(message)

    log, handler = logging.getLogger("mortalitylab"), Progress()
    level, propagate = log.level, log.propagate
    log.addHandler(handler)
    log.setLevel(logging.INFO)
    log.propagate = False
    try:
        with spinner:
            yield
    finally:
        log.removeHandler(handler)
        log.setLevel(level)
        log.propagate = propagate
