"""Telling people, through Apprise, that a run failed, was held back or drifted.

A message is built from counts, ratios and the names of checks and bases. It never quotes an error
or a label, since either may name a person.
"""

import logging
import os
import re
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import TYPE_CHECKING, Any
from urllib.parse import quote

import polars as pl

from mortalitylab.diagnostics import Diagnostics
from mortalitylab.errors import (
    InputError,
    MortalityLabError,
    NothingChanged,
    ValidationFailedError,
    WarehouseBusyError,
    is_interrupt,
)
from mortalitylab.ingest.documents import read_toml
from mortalitylab.study.analysis.drift import DRIFT
from mortalitylab.study.config.layers import read_layers
from mortalitylab.warehouse.folder import log

if TYPE_CHECKING:
    from mortalitylab.study.results import Results

_VARIABLE = re.compile(r"\$\{(\w+)\}")
_TOLD = "_mortalitylab_notified"  # on an error, so that each study tells of it once


def has_drifted(results: "Results") -> bool:
    """Whether a run passed any basis's tolerance."""
    return DRIFT in results.diagnostics["code"]


@contextmanager
def notifying_of_failure(study_file: Path) -> Iterator[None]:
    """Send word of whatever error ends a block, and raise it."""
    try:
        yield
    except Exception as error:
        notify(study_file, error)
        raise


def notify(study_file: Path, outcome: "Results | BaseException") -> None:
    """Send the message that an outcome calls for, if any. A failure to send is only logged."""
    if isinstance(outcome, BaseException):
        told = vars(outcome).setdefault(_TOLD, set())
        if (
            isinstance(outcome, NothingChanged)
            or is_interrupt(outcome)
            or study_file.resolve() in told
        ):
            return
        told.add(study_file.resolve())
    elif not has_drifted(outcome):
        return
    name, urls = _recipients(study_file)
    for number, url in enumerate(urls, 1):
        ending, body = _message(outcome)
        if fault := _attempt(url, (f"mortalitylab: {name} {ending}", body)):
            log.warning("The alert was not sent: notify.urls number %d %s", number, fault)


def check_recipients(study_file: Path) -> Diagnostics:
    """Warn of an address that could not be sent to, before the day on which it is needed."""
    diagnostics = Diagnostics()
    for number, url in enumerate(_recipients(study_file)[1], 1):
        if fault := _attempt(url, None):
            text = f"No alert can be sent: notify.urls number {number} {fault}."
            diagnostics.warn("notify_unusable", text)
    return diagnostics


def _recipients(study_file: Path) -> tuple[str, list[str]]:
    """The study's name and URLs. A mistake elsewhere in the file is a failure to tell of."""
    keys: dict[str, Any] = {}
    with suppress(InputError):
        keys = read_toml(study_file)
        keys = read_layers(study_file)
    section = keys.get("notify")
    given = section.get("urls") if isinstance(section, dict) else None
    urls = [url for url in (given if isinstance(given, list) else [given]) if isinstance(url, str)]
    return str(keys.get("name") or study_file.name), urls


def _message(outcome: "Results | BaseException") -> tuple[str, str]:
    if isinstance(outcome, ValidationFailedError) and (results := outcome.results):
        codes = results.diagnostics.filter(severity="error")["code"].unique(maintain_order=True)
        checks = ", ".join(codes.str.strip_prefix("check_"))
        held = f"Run {results.run_id} failed validation ({checks}), and was not published."
        return "was held back", " ".join([held, *_drifts(results), "See the run's report."])
    if not isinstance(outcome, BaseException):
        published = f"Run {outcome.run_id} was published."
        return "has drifted", " ".join([published, *_drifts(outcome), "See the run's report."])
    status = outcome.exit_status if isinstance(outcome, MortalityLabError) else 1
    cause = "a fault"
    if isinstance(outcome, InputError | WarehouseBusyError):
        cause = "a mistake in the study or its inputs" if status == 2 else "a busy warehouse"
    return "failed", f"The run was stopped by {cause} (exit status {status}). See its log."


def _drifts(results: "Results") -> Iterator[str]:
    tests = results.monitoring
    labels = tests.columns.index("basis")  # by place, since a label may have one of our names
    rows = tests[:, labels:].rename(lambda name: name.rstrip("_"))
    is_whole = [not any(row[:labels]) for row in tests.rows()]
    rows = rows.with_columns(is_whole=pl.Series(is_whole, dtype=pl.Boolean)).filter("drifted")
    for row in rows.sort("is_whole", maintain_order=True).unique("basis", keep="last").to_dicts():
        found = f"is {row['ae']:.1%}," if row["is_whole"] else "is, in part of the study,"
        period = f" since the start of {row['from_year']}" if row["from_year"] else ""
        yield (
            f"A/E against {row['basis']!r}{period} {found} beyond both chance and the tolerance "
            f"of {100 * row['tolerance']:g}%."
        )


def _attempt(url: str, message: tuple[str, str] | None) -> str | None:
    """Send a title and body, or with none only read the URL. Gives what went wrong, if anything."""
    if unset := [name for name in _VARIABLE.findall(url) if not os.environ.get(name)]:
        return f"needs the environment variable {unset[0]}, which is not set"

    def value(variable: re.Match[str]) -> str:
        is_password = url[variable.start() - 1 :][:1] + url[variable.end() :][:1] == ":@"
        return quote(os.environ[variable[1]], safe="") if is_password else os.environ[variable[1]]

    import apprise

    logging.getLogger("apprise").propagate = False  # its lines may quote the URL
    sender = apprise.Apprise()
    with suppress(Exception):  # whatever a service's plugin raises must not end a run
        if not sender.add(_VARIABLE.sub(value, url)):
            return "is not a URL that Apprise knows"
        if not message or sender.notify(message[1], message[0], apprise.NotifyType.WARNING):
            return None
    return "could not be reached, or refused it"
