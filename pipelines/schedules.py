"""Serving a study on a schedule."""

import asyncio
import datetime as dt
import hashlib
from contextlib import suppress
from pathlib import Path
from zoneinfo import ZoneInfo, ZoneInfoNotFoundError

from mortalitylab.pipelines.flows import slug, study_flow
from prefect.schedules import Cron
from prefect.server.schemas.schedules import CronSchedule
from prefect.types.entrypoint import EntrypointType

from mortalitylab.errors import InputError, MortalityLabError
from mortalitylab.warehouse.reading import query


def check_schedule(cron: str, timezone: str) -> None:
    """Refuse a bad expression or zone before anything starts."""
    try:
        ZoneInfo(timezone)
    except (ZoneInfoNotFoundError, ValueError, OSError) as error:
        raise InputError(f"{timezone!r} is not a time zone, as Europe/London is.") from error
    try:
        CronSchedule(cron=cron, timezone=timezone)
    except ValueError as error:
        raise InputError(
            f'{cron!r} is not a cron expression. "0 6 1 * *" is 06:00 on the first of each month.'
        ) from error
    if _next_due(cron, timezone, dt.datetime.now(dt.UTC)) is None:
        raise InputError(f"{cron!r} never falls due. For the last day of a month, write L.")


def _next_due(cron: str, timezone: str, after: dt.datetime) -> dt.datetime | None:
    try:
        dates = asyncio.run(CronSchedule(cron=cron, timezone=timezone).get_dates(n=1, start=after))
    except ValueError:
        return None
    return dates[0] if dates else None


def was_missed(results: Path, cron: str, timezone: str) -> bool:
    """Whether the schedule has fallen due since the study's last run."""
    with suppress(MortalityLabError):  # no run yet
        last = query(results, "SELECT max(started_at) FROM history.runs").item()
        due = _next_due(cron, timezone, last.replace(tzinfo=dt.UTC))
        return due is not None and due <= dt.datetime.now(dt.UTC)
    return False


def deployment_name(study_name: str, results: Path) -> str:
    """Distinct for each results folder, so that two studies of one name never share a schedule."""
    return f"{slug(study_name)}-{hashlib.sha256(bytes(results)).hexdigest()[:8]}"


def serve(study_file: Path, results: Path, name: str, cron: str, timezone: str) -> None:
    """Serve a deployment until interrupted. Its schedule is paused on the way out."""
    # Prefect skips what fell due while the schedule was paused.
    if was_missed(results, cron, timezone):
        state = study_flow(
            study_file, results, if_changed=True, timezone=timezone, return_state=True
        )
        if state.is_cancelled():
            return
    study_flow.serve(
        name=name,
        schedule=Cron(cron, timezone=timezone),
        parameters={
            "study_file": str(study_file),
            "out": str(results),
            "if_changed": True,
            "timezone": timezone,
        },
        # A run that falls due during another waits for it.
        limit=1,
        # By module, since the flow's file is not under the working folder.
        entrypoint_type=EntrypointType.MODULE_PATH,
        print_starting_message=False,
    )
