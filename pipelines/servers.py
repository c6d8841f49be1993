"""Starting a Prefect server for a command that has no other."""

import os
import subprocess
import sys
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from typing import IO

import httpx
from mortalitylab.pipelines import server_process
from prefect.settings import get_current_settings, temporary_settings

from mortalitylab.errors import InputError, ResourceError

_USUAL_PORT = 4200
_STOP_SECONDS = 30

# A study uses no blocks. Without the second, Prefect would note that it had registered them.
_TEMPORARY = {
    "PREFECT_SERVER_REGISTER_BLOCKS_ON_START": "false",
    "PREFECT_SERVER_MEMOIZE_BLOCK_AUTO_REGISTRATION": "false",
}


@dataclass(frozen=True)
class Server:
    """A server that is starting, or has started."""

    address: str
    output: IO[str]

    def wait(self) -> None:
        """Return once it answers."""
        seconds = get_current_settings().server.ephemeral.startup_timeout_seconds
        try:  # it is listening already, so one request will do
            health = httpx.get(f"{self.address}/api/health", timeout=seconds, trust_env=False)
            health.raise_for_status()
        except httpx.HTTPError as error:
            raise _not_started(self.output) from error


@contextmanager
def temporary_server() -> Iterator[Server]:
    """A server for one run, with no UI or scheduler.

    Prefect would start one itself, but only after loading the server's code into this process
    too, and with nothing else going on. This one starts while the caller loads the flow.
    """
    if not get_current_settings().server.ephemeral.enabled:
        raise InputError(
            "Your Prefect profile names no server and allows no temporary one. Set "
            "PREFECT_API_URL or PREFECT_SERVER_EPHEMERAL_ENABLED=true, or use --direct."
        )
    with _running("temporary", [0], _TEMPORARY) as server:
        try:
            yield server
        finally:
            from prefect.events.worker import EventsWorker
            from prefect.logging.handlers import APILogWorker

            # Logs and the states of tasks are sent in the background.
            APILogWorker.drain_all(timeout=_STOP_SECONDS)
            EventsWorker.drain_all(timeout=_STOP_SECONDS)


@contextmanager
def full_server(port: int | None) -> Iterator[str]:
    """A server with its scheduler. Gives the address of its UI."""
    with _running("full", [port] if port else [_USUAL_PORT, 0], {}) as server:
        server.wait()
        yield server.address


@contextmanager
def _running(kind: str, ports: list[int], settings: dict[str, str]) -> Iterator[Server]:
    ours = get_current_settings().to_environment_variables(exclude_unset=True)
    with tempfile.TemporaryFile("w+", errors="replace") as output:
        # In a session of its own, so that Ctrl-C leaves it up to record how things ended.
        process = subprocess.Popen(
            [sys.executable, "-P", "-m", server_process.__name__, kind, *map(str, ports)],
            env=settings | dict(os.environ) | ours,
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            stderr=output,
            start_new_session=True,
            creationflags=getattr(subprocess, "CREATE_NEW_PROCESS_GROUP", 0),  # the same on Windows
        )
        try:
            if not (port := process.stdout and process.stdout.readline().strip()):
                if process.wait() == server_process.NO_FREE_PORT and ports[-1]:
                    raise InputError(
                        f"Port {ports[-1]} cannot be had. Choose another, or set PREFECT_API_URL."
                    )
                raise _not_started(output)
            address = f"http://{server_process.LOOPBACK}:{int(port)}"
            with temporary_settings({"api.url": f"{address}/api"}):
                yield Server(address, output)
        finally:
            with suppress(subprocess.TimeoutExpired):
                process.communicate(timeout=_STOP_SECONDS)  # which closes its standard input
            process.kill()
            process.wait()


def _not_started(output: IO[str]) -> ResourceError:
    output.seek(0)
    return ResourceError(f"The Prefect server did not start:\n{output.read()[-2000:]}")
