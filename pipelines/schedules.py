"""Serving a study on a schedule."""

import hashlib
from pathlib import Path
from zoneinfo import ZoneInfo, ZoneInfoNotFoundError

from mortalitylab.pipelines.flows import slug, study_flow
from prefect.client.schemas.schedules import CronSchedule
from prefect.schedules import Cron
from prefect.types.entrypoint import EntrypointType

from mortalitylab.errors import InputError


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


def deployment_name(study_name: str, results: Path) -> str:
    """Distinct for each results folder, so that two studies of one name never share a schedule."""
    return f"{slug(study_name)}-{hashlib.sha256(bytes(results)).hexdigest()[:8]}"


def serve(study_file: Path, results: Path, name: str, cron: str, timezone: str) -> None:
    """Serve a deployment until interrupted. Its schedule is paused on the way out."""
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
