"""Serving a study on a schedule, with a Prefect server of its own if there is no other."""

import hashlib
import os
import signal
import socket
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from zoneinfo import ZoneInfo, ZoneInfoNotFoundError

import httpx
from mortalitylab.pipelines.flows import slug, study_flow
from prefect.client.schemas.schedules import CronSchedule
from prefect.schedules import Cron
from prefect.settings import get_current_settings, temporary_settings
from prefect.types.entrypoint import EntrypointType

from mortalitylab.errors import InputError, ResourceError

_LOOPBACK = "127.0.0.1"
_USUAL_PORT = 4200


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


@contextmanager
def local_server(port: int | None) -> Iterator[str]:
    """Run a Prefect server on loopback and use it. Gives the address of its UI."""
    port = _free_port(port)
    address, settings = f"http://{_LOOPBACK}:{port}", get_current_settings()
    api = f"{address}/api"
    environment = os.environ | settings.to_environment_variables(exclude_unset=True)
    command = [sys.executable, "-m", "prefect", "server", "start", "--host", _LOOPBACK]
    with tempfile.TemporaryFile("w+") as output:
        # In a session of its own, so that Ctrl-C leaves it up while the schedule is being paused.
        server = subprocess.Popen(
            [*command, "--port", str(port)],
            env=environment | {"PREFECT_API_URL": api},
            stdin=subprocess.DEVNULL,
            stdout=output,
            stderr=output,
            start_new_session=True,
        )
        try:
            deadline = time.monotonic() + settings.server.ephemeral.startup_timeout_seconds
            while not _is_up(api):
                if server.poll() is not None or time.monotonic() > deadline:
                    output.seek(0)
                    raise ResourceError(
                        f"The Prefect server did not start:\n{output.read()[-2000:]}"
                    )
                time.sleep(0.25)
            with temporary_settings({"api.url": api}):
                yield address
        finally:
            server.send_signal(signal.SIGTERM)
            with suppress(subprocess.TimeoutExpired):
                server.wait(20)
            server.kill()
            server.wait()


def _free_port(asked: int | None) -> int:
    for port in [asked] if asked else [_USUAL_PORT, 0]:
        with socket.socket() as probe, suppress(OSError):
            probe.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEADDR, os.name == "posix")
            probe.bind((_LOOPBACK, port))
            return int(probe.getsockname()[1])
    raise InputError(f"Port {asked} is in use. Choose another, or set PREFECT_API_URL.")


def _is_up(api: str) -> bool:
    try:
        return httpx.get(f"{api}/health", trust_env=False).is_success
    except httpx.TransportError:
        return False
