"""What every step of one run shares."""

import datetime as dt
import logging
import warnings
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from mortalitylab.errors import MortalityLabWarning
from mortalitylab.ingest.partitions.parts import Partitions
from mortalitylab.study.config.study import Study
from mortalitylab.warehouse.folder import Folder
from mortalitylab.warehouse.statements import Connection

log = logging.getLogger("mortalitylab")


@dataclass(frozen=True)
class Job:
    """A study being run."""

    study: Study
    folder: Path  # of the study file, to which its paths are relative
    results: Folder
    connection: Connection
    parts: Partitions  # of the data
    # Polars or pandas frames, by the path in the study that each stands in for.
    frames: Mapping[str, object] = field(default_factory=dict)
    accept_change: bool = False
    started_at: dt.datetime = field(default_factory=lambda: dt.datetime.now(dt.UTC))
    notes: list[str] = field(default_factory=list)

    @property
    def run_files(self) -> Path:
        """Where the run gathers the files that it will keep."""
        return self.results.draft / "run"


@contextmanager
def noting(notes: list[str], subject: str = "") -> Iterator[None]:
    """Collect our warnings, once each, under the name of what they concern."""
    with warnings.catch_warnings():
        warnings.simplefilter("always", MortalityLabWarning)
        show_others = warnings.showwarning

        def collect(message: Warning | str, category: type[Warning], *where: Any) -> None:
            note = f"{subject}: {message}" if subject else str(message)
            if not issubclass(category, MortalityLabWarning):
                show_others(message, category, *where)
            elif note not in notes:
                notes.append(note)

        warnings.showwarning = collect  # type: ignore[assignment]
        yield
