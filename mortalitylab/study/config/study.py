"""The study file: its sections put together, read and checked."""

import datetime as dt
from pathlib import Path
from typing import Annotated, Self

from pydantic import Field, model_validator

from mortalitylab.errors import InputError
from mortalitylab.graduation.options import GraduationOptions, OverrideOptions, ValidationOptions
from mortalitylab.groups import normal_name
from mortalitylab.ingest.documents import read_options
from mortalitylab.ingest.options import DataOptions, Names, is_other_decrement
from mortalitylab.ingest.tables.improvement import FROM_PROJECTION
from mortalitylab.options import Options
from mortalitylab.portfolios.member_options import PensionOptions
from mortalitylab.portfolios.policy_options import CapitalOptions, Scenarios, ValuationOptions
from mortalitylab.portfolios.uncertainty import UncertaintyOptions
from mortalitylab.study.config.analysis import (
    AnalysisOptions,
    ProjectionOptions,
)
from mortalitylab.study.config.candidates import CandidateOptions
from mortalitylab.study.config.layers import read_layers, without_passwords
from mortalitylab.study.config.report import ReportOptions
from mortalitylab.study.config.rolling_window import RollingScope
from mortalitylab.study.config.standards import ExpectedOptions, table_columns
from mortalitylab.warehouse.connections import Resources


class NotifyOptions(Options):
    """The [notify] section. Here a URL is hidden, unless it is only a `${NAME}`."""

    urls: Annotated[Names, Field(min_length=1)]


class Study(Options):
    """A whole study file."""

    name: str = Field(min_length=1, max_length=80)
    extends: str | None = None  # which `read_study` follows, and leaves out
    data: DataOptions
    study: RollingScope = RollingScope()
    expected: tuple[ExpectedOptions, ...] = ()
    analysis: AnalysisOptions = AnalysisOptions()
    projection: ProjectionOptions | None = None
    graduation: GraduationOptions = GraduationOptions()
    candidate: tuple[CandidateOptions, ...] = ()
    override: tuple[OverrideOptions, ...] = ()
    validation: ValidationOptions = ValidationOptions()
    valuation: ValuationOptions | None = None
    pension: PensionOptions | None = None
    scenario: Scenarios = ()
    capital: CapitalOptions | None = None
    uncertainty: UncertaintyOptions = UncertaintyOptions()
    notify: NotifyOptions | None = None
    report: ReportOptions = ReportOptions()
    resources: Resources = Resources()

    @property
    def builds_table(self) -> bool:
        """Whether the run goes on past estimation."""
        return self.graduation.method != "none" and self.study.decrement == "death"

    @property
    def builds_lapse_table(self) -> bool:
        """Whether a study of another decrement than death goes on past its crude rates."""
        return self.graduation.method != "none" and self.study.decrement != "death"

    @property
    def table_by(self) -> tuple[str, ...]:
        """The columns that choose one of the study's own tables: `by`, then a model's factors."""
        if not self.builds_table:
            return self.study.by
        return table_columns(self.study, self.graduation, self.expected)

    @property
    def compares(self) -> bool:
        """Whether the graduation is scored on held-out years, or against candidates."""
        return bool(self.candidate or self.validation.holdout_years)

    @property
    def analyses(self) -> bool:
        """Whether the run has any experience analysis to do."""
        asked = (self.expected, self.projection, self.analysis.needs_stays)
        return any(asked)

    @model_validator(mode="before")
    @classmethod
    def _graduates_if_asked(cls, given: object) -> object:
        """A study of another decrement than death has a table only with a [graduation] section."""
        scope = given.get("study") if isinstance(given, dict) else None
        if isinstance(given, dict) and isinstance(scope, dict) and is_other_decrement(scope):
            return {"graduation": {"method": "none"}} | given
        return given

    @model_validator(mode="before")
    @classmethod
    def _method_for_exposure(cls, given: object) -> object:
        """Initial exposure gives q directly, and says nothing of when in the year exits fall."""
        if not isinstance(given, dict):
            return given
        data, scope = given.get("data"), given.get("study", {})
        is_initial = isinstance(data, dict) and data.get("exposure") == "initial"
        if (
            is_initial
            and isinstance(scope, dict)
            and scope.get("method") in (None, "product_limit")
        ):
            return given | {"study": scope | {"method": "annual"}}
        return given

    @model_validator(mode="after")
    def _passes_on_formulas(self) -> Self:
        """Each file to value carries the census's formulas, so that a run can be valued again."""
        if self.data.derive or self.data.bands:
            for section in filter(None, (self.valuation, self.pension)):
                section.inherit(self.data.model_dump(include={"columns", "derive", "bands"}))
        return self

    @model_validator(mode="after")
    def _check(self) -> Self:
        for section, basis in (("valuation", self.valuation), ("pension", self.pension)):
            if basis and not basis.table and not self.builds_table:
                raise ValueError(
                    f"this study builds no life table, so [{section}] needs a table to value on"
                )
            if basis and basis.improvement == FROM_PROJECTION and not self.projection:
                raise ValueError(f"{section}.improvement needs a [projection] section")
        if self.scenario and not (self.valuation or self.pension):
            raise ValueError("[[scenario]] needs a [valuation] or a [pension] to shock")
        if self.capital and not self.valuation:
            raise ValueError("[capital] needs a [valuation]")
        names = [basis.name for basis in self.expected]
        for each in self.expected:
            if names.count(each.name) > 1:
                raise ValueError(f"two [[expected]] bases are named {each.name!r}")
            if missing := set(each.by) - set(self.study.labels):
                raise ValueError(
                    f"the basis {each.name!r} is by {min(missing)}: add that to study.factors"
                )
        if (state := self.analysis.state) and (
            state not in self.study.factors or not self.analysis.transitions
        ):
            raise ValueError("analysis.state must be one of study.factors, with transitions = true")
        return self

    @model_validator(mode="after")
    def _check_table(self) -> Self:
        try:
            columns = self.table_by
        except InputError as error:
            raise ValueError(f"graduation: {error}") from None
        graduations = self.graduation, *self.candidate
        if not self.builds_lapse_table and any(g.shock_years is not None for g in graduations):
            raise ValueError("graduation.shock_years is only for a table of lapses")
        if (self.override or self.compares) and not (self.builds_table or self.builds_lapse_table):
            raise ValueError(
                "this study builds no table, so it can have no [[override]], [[candidate]] "
                "or holdout_years"
            )
        names = [each.name for each in self.candidate]
        if repeated := [name for name in names if names.count(name) > 1]:
            raise ValueError(f"two candidates are named {repeated[0]!r}")
        if self.builds_lapse_table:
            return self  # its own step knows the columns that an override may name
        for number, each in enumerate(self.override, 1):
            for name in each.group:
                if normal_name(name) not in map(normal_name, columns):
                    raise ValueError(
                        f"override {number} has a group by {name}, and the columns that choose a "
                        f"table are: {', '.join(columns) or 'none'}"
                    )
        return self


def read_study(path: Path, today: dt.date | None = None) -> Study:
    """Read a study file, reporting every mistake at once. A rolling window is as of `today`."""
    study = read_options(Study, path, without_passwords(read_layers(path))[0])
    return study.model_copy(update={"study": study.study.on(today or dt.date.today())})
