"""Prefect settings that a study needs, where the user has not chosen otherwise."""

import os
import urllib.request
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
    _bypass_proxy()
    from prefect.settings import get_current_settings, temporary_settings

    with temporary_settings(set_defaults=_DEFAULTS):
        try:
            yield not get_current_settings().api.url
        except Exception as error:
            if not (fault := _fault_of_prefect(error)):
                raise
            raise ResourceError(f"{fault} Or use --direct, which needs no server.") from error


def _bypass_proxy() -> None:
    """A company's proxy cannot reach this machine's own server."""
    if not (proxies := urllib.request.getproxies()):
        return
    # Windows' and macOS's own settings are ignored once the environment has any.
    for scheme in proxies.keys() - {"no"}:
        os.environ.setdefault(f"{scheme}_proxy", proxies[scheme])
    if (direct := proxies.get("no", "")) != "*":
        hosts = dict.fromkeys([*filter(None, direct.split(",")), "127.0.0.1", "localhost"])
        os.environ["no_proxy"] = os.environ["NO_PROXY"] = ",".join(hosts)


def _fault_of_prefect(error: Exception) -> str | None:
    """What to say if an error is the server's. An address may hold a password, so none is given."""
    import httpx

    if isinstance(error, httpx.HTTPStatusError):
        status = f"{error.response.status_code} {error.response.reason_phrase}"
        if error.response.status_code in (401, 403):
            return (
                f"Prefect's server refused the run ({status}). "
                "Check PREFECT_API_KEY or PREFECT_API_AUTH_STRING."
            )
        return f"Prefect's server failed ({status}). See its log, and check PREFECT_API_URL."
    # Prefect raises a plain RuntimeError for both of these.
    if isinstance(error, httpx.TransportError) or str(error).startswith("Failed to reach API"):
        return "Prefect's server did not answer. Check PREFECT_API_URL."
    if str(error).startswith("Found incompatible versions"):
        return f"Prefect's server is of another release. {error} Upgrade the older."
    if isinstance(error, ImportError) and "socks" in str(error).lower():
        return "Prefect cannot use the SOCKS proxy that is set. Unset it for this command."
    return None
