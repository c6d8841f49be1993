"""What every step gives back."""

import logging
from collections import defaultdict
from dataclasses import dataclass, field
from typing import Any

import polars as pl

from mortalitylab.diagnostics import Diagnostics

log = logging.getLogger("mortalitylab")


@dataclass(frozen=True, kw_only=True, eq=False)
class StepResult:
    """A step fills in its own result, and no later step changes it."""

    # Rows for the warehouse, by the name of their table.
    tables: dict[str, list[pl.DataFrame]] = field(default_factory=lambda: defaultdict(list))
    # Rows to keep in the run's folder, by the name of their .csv or .parquet file.
    files: dict[str, pl.DataFrame] = field(default_factory=dict)
    # What a later run needs to know of this one, for its run.json.
    manifest: dict[str, Any] = field(default_factory=dict)
    diagnostics: Diagnostics = field(default_factory=Diagnostics)
