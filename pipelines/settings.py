"""Prefect settings that a study needs, where the user has not chosen otherwise."""

import os
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

_DEFAULTS: dict[Any, Any] = {
    # On a busy machine the temporary server takes longer to start than Prefect's own 20 seconds.
    "server.ephemeral.startup_timeout_seconds": 180,
    "server.analytics_enabled": False,
}


@contextmanager
def study_settings() -> Iterator[bool]:
    """Apply our defaults, and tell whether a flow will have to start a temporary server.

    Enter this before anything imports Prefect, which reads these two variables on import.
    """
    os.environ.setdefault("DO_NOT_TRACK", "1")
    # The command reports progress and errors itself. The server still gets every log line.
    os.environ.setdefault("PREFECT_LOGGING_HANDLERS_CONSOLE_LEVEL", "CRITICAL")
    from prefect.settings import get_current_settings, temporary_settings

    with temporary_settings(set_defaults=_DEFAULTS):
        yield not get_current_settings().api.url
