"""A Dask cluster as the workers of a run."""

import logging
import os
import pickle
import sys
import uuid
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass
from typing import Any

from mortalitylab.errors import InputError, ResourceError
from mortalitylab.ingest.partitions.parts import Output, Workers
from mortalitylab.study.history.provenance import versions
from mortalitylab.study.steps.result import log

CONNECT_SECONDS = 30.0
WORKER_WAIT_SECONDS = 300.0  # for a cluster with no workers to gain one

_SAFE = "Your previous results are unaffected."
_LOST = f"The Dask scheduler was lost. {_SAFE}"


def check_choice(address: str | None, workers: int | None) -> None:
    """Refuse a cluster that cannot be had, before anything is started."""
    if address is not None and workers is not None:
        raise InputError("Give the address of a cluster or a number of local workers, not both.")
    if workers is not None and workers < 1:
        raise InputError(f"A local cluster needs 1 worker or more, not {workers}.")
    if address is not None or workers:
        try:
            import distributed  # noqa: F401
        except ImportError as error:
            raise InputError(
                "A cluster needs Dask. Install it with: pip install 'mortalitylab[dask]'"
            ) from error


@contextmanager
def dask_workers(address: str | None, workers: int | None) -> Iterator[Workers | None]:
    """The cluster at an address, or a new one of so many processes on loopback.

    With neither, it is the cluster of the running flow's DaskTaskRunner, or else None.
    """
    check_choice(address, workers)
    if address is None and not workers:
        client = _client_of_the_flow()
        yield _Cluster.of(client) if client else None
        return
    from distributed import Client, LocalCluster

    with ExitStack() as stack:
        threads = None
        if workers:
            log.info("Starting a local Dask cluster")
            threads = max((os.cpu_count() or 1) // workers, 1)
            local = LocalCluster(  # type: ignore[no-untyped-call]
                n_workers=workers,
                threads_per_worker=1,
                host="127.0.0.1",
                dashboard_address="127.0.0.1:0",
                scheduler_kwargs={"dashboard": False},
                memory_limit=0,  # resources.memory governs it
                silence_logs=logging.CRITICAL,
            )
            address = stack.enter_context(local).scheduler_address
        try:
            client = Client(address, timeout=CONNECT_SECONDS, set_as_default=False)  # type: ignore[no-untyped-call]
        except (OSError, ValueError) as error:
            raise ResourceError(f"No Dask scheduler answers at {address!r}: {error}") from error
        stack.enter_context(client)
        yield _Cluster.of(client, threads)


def _client_of_the_flow() -> Any:
    if "prefect_dask" not in sys.modules:
        return None
    from prefect.context import FlowRunContext
    from prefect_dask.task_runners import DaskTaskRunner

    flow_run = FlowRunContext.get()
    runner = flow_run.task_runner if flow_run else None
    return runner.client if isinstance(runner, DaskTaskRunner) else None


@dataclass(frozen=True)
class _Cluster:
    client: Any
    count: int
    threads: int | None

    @classmethod
    def of(cls, client: Any, threads: int | None = None) -> "_Cluster":
        _await_a_worker(client)
        return cls(client, len(client.nthreads()), threads)

    def run(self, tasks: Sequence[Callable[[], Output]]) -> Iterator[Output]:
        """The result of each task, in order. Dask repeats the tasks of a worker that dies."""
        import cloudpickle  # type: ignore[import-untyped]
        from distributed import KilledWorker
        from distributed.client import FutureCancelledError
        from distributed.comm.core import CommClosedError

        # Packed, since a worker or scheduler that cannot import what Dask sends it would crash.
        ours = versions()
        packed = (pickle.dumps(_Call(cloudpickle.dumps(task), ours)) for task in tasks)
        futures = [
            self.client.submit(pickle.loads, call, key=f"part-{uuid.uuid4()}") for call in packed
        ]
        try:
            while futures:
                yield self._result(futures[0])
                futures.pop(0)
        except ImportError as error:
            raise ResourceError(
                f"A worker lacks this release of mortalitylab, or what it needs: {error}"
            ) from error
        except KilledWorker as error:
            raise ResourceError(
                "Each worker that took one part of the data died, most likely for lack of memory. "
                f"Give the workers more than resources.memory, or lower it. {_SAFE}"
            ) from error
        except (FutureCancelledError, CommClosedError) as error:
            raise ResourceError(_LOST) from error
        finally:
            for future in futures:
                future.release()

    def _result(self, future: Any) -> Any:
        while True:
            try:
                return future.result(timeout=2)
            except TimeoutError:
                if future.status == "error":
                    raise
                _await_a_worker(self.client)


def _await_a_worker(client: Any) -> None:
    if client.status != "running":
        raise ResourceError(_LOST)
    try:
        client.wait_for_workers(1, timeout=WORKER_WAIT_SECONDS)
    except TimeoutError as error:
        raise ResourceError(
            f"The Dask cluster has had no worker for {WORKER_WAIT_SECONDS:g} seconds. {_SAFE}"
        ) from error
    except OSError as error:
        raise ResourceError(_LOST) from error


@dataclass(frozen=True)
class _Call:
    """To unpickle this is to run the task, so no bytecode reaches a worker before it is checked."""

    task: bytes
    expected: dict[str, str]

    def __reduce__(self) -> tuple[Any, ...]:
        return _checked, (self.task, self.expected)


def _checked(task: bytes, expected: dict[str, str]) -> Any:
    """Another release might count differently, or send a life to another part."""
    for name, version in versions().items():
        parts = 2 if name == "python" else None  # its bytecode changes with the minor version
        if version.split(".")[:parts] != expected[name].split(".")[:parts]:
            raise ResourceError(
                f"A worker has {name} {version}, and this machine {expected[name]}. "
                "Install the same on both."
            )
    return pickle.loads(task)()
