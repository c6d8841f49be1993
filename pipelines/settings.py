"""Prefect settings that a study needs, where the user has not chosen otherwise."""

import os
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

from mortalitylab.errors import ResourceError

_DEFAULTS: dict[Any, Any] = {
    # On a busy machine the temporary server takes longer to start than Prefect's own 20 seconds.
    "server.ephemeral.startup_timeout_seconds": 180,
    "server.analytics_enabled": False,
}


@contextmanager
def study_settings(quiet: bool = True) -> Iterator[bool]:
    """Apply our defaults, and tell whether the user has named no server.

    Enter this before anything imports Prefect, which reads these two variables on import.
    """
    os.environ.setdefault("DO_NOT_TRACK", "1")
    if quiet:  # the command reports progress and errors itself; the server still gets every line
        os.environ.setdefault("PREFECT_LOGGING_HANDLERS_CONSOLE_LEVEL", "CRITICAL")
    from prefect.settings import get_current_settings, temporary_settings

    with temporary_settings(set_defaults=_DEFAULTS):
        try:
            yield not get_current_settings().api.url
        except RuntimeError as error:
            if not str(error).startswith("Failed to reach API"):
                raise
            raise ResourceError(
                f"Prefect's server did not answer: {error} Check PREFECT_API_URL, or use --direct."
            ) from error
