"""The formats that a table is exported in. A new one is a writer, and an entry in FORMATS.

The command's help reads this module, so each writer loads its libraries only when it is used.
"""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    import polars as pl


@dataclass(frozen=True)
class Export:
    """A run's table, and what is to be said of it."""

    rows: "pl.DataFrame"  # of `life_table`, with `run_id` and each table's checksum in `detail`
    labels: Sequence[str]  # the columns that choose a table
    run_id: int
    provenance: Mapping[str, str | None]
    excel: bool = False

    @property
    def facts(self) -> dict[str, object]:
        """The provenance, for a format that holds it apart from the rows."""
        rest = {key: value for key, value in self.provenance.items() if key != "study_name"}
        return {"study": self.provenance["study_name"], "run_id": self.run_id, **rest}

    def rows_with(self, *keys: str) -> "pl.DataFrame":
        """The rows, with some of the provenance as further columns."""
        import polars as pl

        return self.rows.with_columns(pl.lit(self.provenance[k], pl.String).alias(k) for k in keys)


@dataclass(frozen=True)
class ExportFormat:
    """The endings of its files, and what writes one whole or not at all."""

    endings: tuple[str, ...]
    write: Callable[[Export, Path], None]


def _csv(export: Export, path: Path) -> None:
    from mortalitylab.outputs.frames import frame_writer

    frame_writer(path, excel=export.excel, ending=".csv")(export.rows_with(*export.provenance))


def _parquet(export: Export, path: Path) -> None:
    from mortalitylab.outputs.frames import frame_writer

    frame_writer(path, ending=".parquet")(export.rows_with(*export.provenance))


def _xlsx(export: Export, path: Path) -> None:
    from mortalitylab.outputs.workbook import write_workbook

    kept = [key for key in ("validated", "basis", "assumption") if key in export.provenance]
    write_workbook(export.rows_with(*kept), export.facts, path, by=export.labels)


def _xtbml(export: Export, path: Path) -> None:
    from mortalitylab.outputs.xtbml import write_xtbml

    write_xtbml(export.rows, export.facts, path, by=export.labels)


def _prophet(export: Export, path: Path) -> None:
    from mortalitylab.outputs.prophet import write_prophet

    facts = {"run_id": export.run_id, **export.provenance}
    facts["detail"] = " ".join(export.rows["detail"].unique(maintain_order=True))
    write_prophet(export.rows, facts, path, by=export.labels)


FORMATS = {
    "csv": ExportFormat((".csv",), _csv),
    "parquet": ExportFormat((".parquet",), _parquet),
    "xlsx": ExportFormat((".xlsx",), _xlsx),
    "xtbml": ExportFormat((".xml", ".xtbml"), _xtbml),
    "prophet": ExportFormat((".fac",), _prophet),
}
