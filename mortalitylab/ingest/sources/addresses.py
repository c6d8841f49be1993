"""URLs in place of paths: their `${NAME}`s, and the secrets that must never leave them."""

import os
import re
from collections.abc import Callable
from typing import NamedTuple
from urllib.parse import quote, unquote

from mortalitylab.errors import InputError

HIDDEN = "***"

# A JDBC URL cannot be read, but the message that says so must hide its password.
_SCHEME = re.compile(r"(jdbc:)?[a-z][a-z0-9+_]+://", re.IGNORECASE)
_VARIABLE = re.compile(r"\$\{(\w+)\}")
_PARAMETERS = re.compile(r"[?;]\w+=")
_PASSWORD = re.compile(r"(://[^:/]*:)(.+)(?=@)", re.DOTALL)
_SECRET_PARAMETER = re.compile(
    r"([?&;]\w*(?:password|passwd|pwd|secret|token|key|credentials?|signature|odbc_connect)\w*=)"
    r"([^&]+)",
    re.IGNORECASE,
)


class Address(NamedTuple):
    """A URL that is ready to connect to, and what no message may hold."""

    url: str
    secrets: list[str]

    def scrubbed(self, error: BaseException) -> str:
        """What a driver said, on one line and without the secrets."""
        text = str(error)
        for secret in sorted(self.secrets, key=len, reverse=True):
            text = text.replace(secret, HIDDEN)
        return " ".join(text.split())[:400]


def is_url(path: str) -> bool:
    """Whether a path is a URL, or a `${NAME}` that stands for one."""
    if variable := _VARIABLE.match(path):
        path = os.environ.get(variable[1], "unset://")
    return bool(_SCHEME.match(path))


def shown(path: str, instead: str = HIDDEN) -> str:
    """A path as it may be printed and stored. A `${NAME}` is no secret, and stays."""
    if not _SCHEME.match(path):
        return path
    return _with_secrets(path, lambda secret: secret if _VARIABLE.fullmatch(secret) else instead)


def resolved(path: str) -> Address:
    """A URL with each `${NAME}` taken from the environment."""
    secrets: list[str] = []

    def value(variable: re.Match[str]) -> str:
        if variable[1] not in os.environ:
            raise InputError(
                f"{shown(path)} needs the environment variable {variable[1]}, which is not set."
            )
        return os.environ[variable[1]]

    def encoded(secret: str) -> str:
        plain = _VARIABLE.sub(value, unquote(secret))
        secrets.extend(filter(None, (plain, quote(plain, safe=""))))
        return quote(plain, safe="")

    # A password may hold @ or /, so it is encoded before it takes its place. The second pass
    # finds the secrets of a URL that came whole from the environment.
    url = _with_secrets(_VARIABLE.sub(value, _with_secrets(path, encoded)), encoded)
    return Address(url, secrets)


def sqlite_parts(path: str) -> tuple[str, str]:
    """An SQLite URL as its scheme and its file's path. Any other path has no such scheme."""
    scheme = found[0] if (found := re.match(r"sqlite(\+\w+)?:///", path)) else ""
    return scheme, path.removeprefix(scheme)


def needs_extra(name: str, extra: str) -> InputError:
    """The error for a source whose libraries are not installed."""
    return InputError(
        f"{name} needs the extra {extra}. Install it: pip install 'mortalitylab[{extra}]'"
    )


def _with_secrets(url: str, change: Callable[[str], str]) -> str:
    def changed(match: re.Match[str]) -> str:
        return match[1] + change(match[2])

    end = found.start() if (found := _PARAMETERS.search(url)) else len(url)
    if "@" not in url[:end] and re.search(r"://[^:/]*:(?!\d+(/|$))", url[:end]):
        end = max(end, url.rfind("@") + 1)  # what looked like a parameter is in the password
    return _PASSWORD.sub(changed, url[:end], 1) + _SECRET_PARAMETER.sub(changed, url[end:])
