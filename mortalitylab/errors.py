"""The errors and the warning that a user can meet."""

from typing import Any


class MortalityLabError(Exception):
    """The base of every error that the package raises on purpose.

    The message is written for the user. A command that fails exits with `exit_status`.
    """

    exit_status = 2


class InputError(MortalityLabError, ValueError):
    """A bad study, file or argument."""


class InputChangedError(InputError):
    """A file changed while it was being read."""


class ResourceError(MortalityLabError):
    """Memory or disk space ran out, or a file system, database or cluster failed."""

    exit_status = 1


class SourceUnavailableError(ResourceError):
    """A database or a bucket could not be reached, or broke off. Trying again may mend it."""

    def __str__(self) -> str:
        name, said = self.args
        return f"{name} could not be reached, or broke off: {said}\nNothing was stored."


class NothingChanged(Exception):  # not an error: it ends a run that has nothing to do
    """The run would repeat the latest published one."""


class ConvergenceError(MortalityLabError):
    """A fit or a solver found no answer."""

    exit_status = 3


class ValidationFailedError(MortalityLabError):
    """A study's table failed validation, so it was neither valued nor published.

    Parameters
    ----------
    message
        The checks that failed.
    results
        The `Results` of the failed run, to inspect. They are kept as the attribute `results`.
    """

    exit_status = 3

    def __init__(self, message: str, results: Any = None) -> None:
        super().__init__(message)
        self.results = results  # the failed run's `Results`


class WarehouseBusyError(MortalityLabError):
    """Another writer holds the warehouse."""

    exit_status = 4


class MortalityLabWarning(UserWarning):
    """A result was produced, but something about it needs the user's attention."""


def is_interrupt(error: BaseException | None) -> bool:
    """Whether an error comes of Ctrl-C, which DuckDB and other libraries turn into their own."""
    while error is not None:
        if isinstance(error, KeyboardInterrupt) or error.args == ("Query interrupted",):
            return True
        error = error.__cause__ or error.__context__
    return False
