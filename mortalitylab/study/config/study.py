"""The study file: its sections put together, read and checked."""

import datetime as dt
from pathlib import Path
from typing import Self

from pydantic import Field, model_validator

from mortalitylab.graduation.options import GraduationOptions, ValidationOptions
from mortalitylab.ingest.documents import read_options
from mortalitylab.ingest.options import DataOptions
from mortalitylab.ingest.tables.improvement import FROM_PROJECTION
from mortalitylab.options import Options
from mortalitylab.portfolios.members import PensionOptions
from mortalitylab.portfolios.policies import ValuationOptions
from mortalitylab.portfolios.uncertainty import UncertaintyOptions
from mortalitylab.study.config.analysis import (
    AnalysisOptions,
    ProjectionOptions,
)
from mortalitylab.study.config.rolling_window import RollingScope
from mortalitylab.study.config.standards import ExpectedOptions
from mortalitylab.warehouse.connections import Resources


class Study(Options):
    """A whole study file."""

    name: str = Field(min_length=1, max_length=80)
    data: DataOptions
    study: RollingScope = RollingScope()
    expected: tuple[ExpectedOptions, ...] = ()
    analysis: AnalysisOptions = AnalysisOptions()
    projection: ProjectionOptions | None = None
    graduation: GraduationOptions = GraduationOptions()
    validation: ValidationOptions = ValidationOptions()
    valuation: ValuationOptions | None = None
    pension: PensionOptions | None = None
    uncertainty: UncertaintyOptions = UncertaintyOptions()
    resources: Resources = Resources()

    @property
    def builds_table(self) -> bool:
        """Whether the run goes on past estimation."""
        return self.graduation.method != "none" and self.study.decrement == "death"

    @property
    def analyses(self) -> bool:
        """Whether the run has any experience analysis to do."""
        asked = (self.expected, self.projection, self.analysis.needs_stays)
        return any(asked)

    @model_validator(mode="after")
    def _check(self) -> Self:
        for section, basis in (("valuation", self.valuation), ("pension", self.pension)):
            if basis and not basis.table and not self.builds_table:
                raise ValueError(
                    f"this study builds no life table, so [{section}] needs a table to value on"
                )
            if basis and basis.improvement == FROM_PROJECTION and not self.projection:
                raise ValueError(f"{section}.improvement needs a [projection] section")
        names = [basis.name for basis in self.expected]
        for each in self.expected:
            if names.count(each.name) > 1:
                raise ValueError(f"two [[expected]] bases are named {each.name!r}")
            for label in set(each.by) - set(self.study.labels):
                raise ValueError(
                    f"the basis {each.name!r} is by {label}: add that to study.factors"
                )
        if (state := self.analysis.state) and (
            state not in self.study.factors or not self.analysis.transitions
        ):
            raise ValueError("analysis.state must be one of study.factors, with transitions = true")
        return self


def read_study(path: Path, today: dt.date | None = None) -> Study:
    """Read a study file, reporting every mistake at once. A rolling window is as of `today`."""
    study = read_options(Study, path)
    return study.model_copy(update={"study": study.study.on(today or dt.date.today())})
