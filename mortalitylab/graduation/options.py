"""The [graduation] and [validation] sections, and the definition of each method."""

import datetime as dt
from dataclasses import dataclass
from pkgutil import resolve_name
from typing import Annotated, Any, Literal, Self

from pydantic import BeforeValidator, Field, field_validator, model_validator

from mortalitylab.estimation.credibility import FULL_CREDIBILITY
from mortalitylab.options import BasisKeys, Options, TableChoice, suggest

CLOSING_AGE = 120
MIN_EVENTS = 20

Closing = Literal["bend", "gompertz", "kannisto", "level", "standard"]
StatisticalTest = Literal[
    "chi_square",
    "standardised_deviations",
    "signs",
    "runs",
    "serial_correlation",
    "cumulative_deviations",
    "smoothness",
    "rising",
    "life_expectancy",
    "margins",
]

_Order = Annotated[int, Field(ge=1, le=4)]
_Smoothing = Annotated[float, Field(gt=0)]


@dataclass(frozen=True)
class Method:
    """All that the rest of the package knows of a method of graduation.

    `fit` names a function as "module:function", so that reading a study loads no mathematics. It
    takes one group's `GraduationTask` and returns a `Graduation`. With `whole_study` it takes the
    step's own `(options, standards, exposure)` and returns `Graduations`.
    """

    fit: str
    words: str  # for the report, after "Graduation is by"
    keys: tuple[str, ...] = ()  # of [graduation]; a method that does not list one refuses it
    whole_study: bool = False
    one_fit: bool = False  # across all groups, so that it is judged, and drawn from, as a whole
    standard: Literal["needed", "optional", "none"] = "none"
    scaled_by: str = ""  # if every rate is the standard's: what scales it, as in "credibility"
    fits_lives: bool = False  # to exact ages, where the data has them
    trims_thin_ages: bool = False
    # For a regulator's method: the function that reads its figures and checks its conditions, and
    # the file in sql/exposure whose rows it finds in `exposure.frames["prescribed"]`.
    rule: str = ""
    cells: str = ""
    tests_of_fit: bool = True  # false if the rates are not meant to be the best estimate

    @property
    def function(self) -> Any:
        """What `fit` names."""
        return resolve_name(f"mortalitylab.{self.fit}")


METHODS = {
    "whittaker": Method(
        "graduation.methods:smooth",
        "Whittaker-Henderson smoothing of the log force, on a Poisson likelihood",
        keys=("order", "smoothing", "select_years", "by_year"),
        trims_thin_ages=True,
    ),
    "best_law": Method(
        "graduation.methods:fit_best_law",
        "the law with the lowest AIC, which is the first listed for each table",
        fits_lives=True,
    ),
    "credibility": Method(
        "graduation.blending:blend",
        "the standard table's force, times a multiple that credibility sets",
        keys=("credibility", "full_credibility", "band"),
        standard="needed",
        scaled_by="credibility",
    ),
    "model": Method(
        "study.methods.model:graduate_by_model",
        "one penalised Poisson model across all groups",
        keys=("terms", "penalised", "select_years"),
        whole_study=True,
        one_fit=True,
        standard="optional",
    ),
    "vm20": Method(
        "study.methods.vm20:fit",
        "VM-20: the company's rates and the industry's, each with its margin, graded together",
        keys=(
            *("credibility", "figures", "pool"),
            *("date", "improve_company", "grading_after", "grading_until"),
        ),
        whole_study=True,
        standard="needed",
        scaled_by="VM-20",
        rule="study.methods.vm20:read_rule",
        cells="policy_year_squares",
        tests_of_fit=False,
    ),
    "irs_substitute": Method(
        "study.methods.irs_substitute:fit",
        "the IRS's rule for a substitute table: the standard's q, times a credible ratio",
        keys=("figures", "pool"),
        whole_study=True,
        standard="needed",
        scaled_by="the IRS's rule",
        rule="study.methods.irs_substitute:read_rule",
        cells="lives_at_year_start",
        tests_of_fit=False,
    ),
}
_LAW = Method(
    "graduation.methods:fit_named_law", "the {name} law, by maximum likelihood", fits_lives=True
)


def method_named(name: str) -> Method:
    """A method's definition. Any name that is not in METHODS is a law's."""
    return METHODS.get(name, _LAW)


def foreign_keys(name: str) -> list[str]:
    """The keys of [graduation] that mean something only to other methods."""
    own = method_named(name).keys
    return [key for method in METHODS.values() for key in method.keys if key not in own]


class GraduationOptions(BasisKeys):
    """The [graduation] section. `margin` is the table's; a basis's other keys, its standard's."""

    method: str = "whittaker"
    ages: tuple[int, int] | None = None
    below: TableChoice | None = None
    standard: TableChoice | None = None
    basis: str | None = None
    closing: Closing = "bend"
    overdispersion: bool = False
    order: _Order | tuple[_Order, _Order] | None = None
    smoothing: _Smoothing | tuple[_Smoothing, _Smoothing] | None = None
    select_years: int = Field(default=0, ge=0, le=50)
    by_year: bool = False
    credibility: Literal["limited_fluctuation", "buhlmann_straub", "buhlmann"] = (
        "limited_fluctuation"
    )
    full_credibility: float = Field(default=FULL_CREDIBILITY, gt=0)
    band: int | None = Field(default=None, ge=1)
    terms: tuple[str, ...] = ()
    penalised: bool = True
    figures: str | None = None
    pool: tuple[str, ...] = ()
    date: dt.date | None = None
    improve_company: bool = True
    grading_after: int | None = Field(default=None, ge=0)
    grading_until: int | None = Field(default=None, ge=0)
    shock_years: tuple[Annotated[int, Field(ge=1)], ...] | None = None

    @property
    def definition(self) -> Method:
        """The method chosen."""
        return method_named(self.method)

    @property
    def clock(self) -> Literal["policy_year", "year"] | None:
        """The second dimension of the smoothing, if it has one."""
        return "policy_year" if self.select_years else "year" if self.by_year else None

    @property
    def needs_standard(self) -> bool:
        """Whether the table leans on a standard one."""
        return self.definition.standard == "needed" or self.closing == "standard"

    @field_validator("method")
    @classmethod
    def _known(cls, method: str) -> str:
        if method in (*METHODS, "none"):
            return method
        from mortalitylab.estimation.parametric.laws import NAMED_LAWS, gm_orders  # loads SciPy

        if method not in NAMED_LAWS and not gm_orders(method):
            known = (*METHODS, *NAMED_LAWS, "gm(1,3)", "none")
            raise ValueError(f"{method!r} is not a method. {suggest(method, known)}")
        return method

    @model_validator(mode="after")
    def _check(self) -> Self:
        if self.ages and not 0 <= self.ages[0] < self.ages[1] <= CLOSING_AGE:
            raise ValueError(f"ages must be [first, last], rising, from 0 to {CLOSING_AGE}")
        for key in foreign_keys(self.method):
            # Any method has always taken order = 2, which was the default.
            unset = (type(self).model_fields[key].default, *([2] if key == "order" else []))
            if getattr(self, key) not in unset:
                owners = (repr(name) for name, method in METHODS.items() if key in method.keys)
                raise ValueError(f"{key} is only for method = {' or '.join(owners)}")
        if self.select_years and self.by_year:
            raise ValueError("select_years and by_year cannot be used together")
        if not self.clock and tuple in (type(self.order), type(self.smoothing)):
            raise ValueError("a pair for order or smoothing needs select_years or by_year")
        if given := [key for key in BasisKeys.model_fields if key != "margin"]:
            given = [key for key in given if getattr(self, key) not in (None, 1)]
            if given and not (self.standard or self.below):
                raise ValueError(f"{given[0]} goes with the table of standard or below")
        if self.credibility == "buhlmann" and self.method != "vm20":
            raise ValueError("credibility = 'buhlmann' is for VM-20; here it is 'buhlmann_straub'")
        if (self.grading_after or 0) > (150 if self.grading_until is None else self.grading_until):
            raise ValueError("grading_after is later than grading_until")
        if self.standard and self.basis:
            raise ValueError("give standard or basis, and not both")
        leans = "standard" if self.standard else "basis" if self.basis else ""
        if leans and not self.needs_standard and self.definition.standard == "none":
            owners = (repr(name) for name, method in METHODS.items() if method.standard != "none")
            raise ValueError(
                f"{leans} is only for method = {' or '.join(owners)} or closing = 'standard'"
            )
        return self


def _as_label(given: object) -> object:
    return str(given).lower() if isinstance(given, int) else given


class OverrideOptions(Options):
    """One [[override]]. Ages are attained ages, and each span includes both its ends."""

    group: dict[str, Annotated[str, BeforeValidator(_as_label)]] = Field(default_factory=dict)
    ages: tuple[int, int] | None = None
    policy_years: tuple[int, int] | None = None
    multiple: float | None = Field(default=None, gt=0)
    q: float | None = Field(default=None, gt=0, le=1)
    reason: str

    @model_validator(mode="after")
    def _check(self) -> Self:
        if (self.multiple is None) == (self.q is None):
            raise ValueError("give multiple or q, and not both")
        if not self.reason.strip():
            raise ValueError("reason is empty. Say why these rates are overridden")
        if self.ages and not 0 <= self.ages[0] <= self.ages[1] <= CLOSING_AGE:
            raise ValueError(f"ages must be [first, last], from 0 to {CLOSING_AGE}")
        if self.policy_years and not 1 <= self.policy_years[0] <= self.policy_years[1]:
            raise ValueError("policy_years must be [first, last], counting from 1")
        return self


class ValidationOptions(Options):
    """The [validation] section."""

    min_events: float = Field(default=MIN_EVENTS, ge=0)
    max_change: float = Field(default=0.10, gt=0)
    holdout_years: int | None = Field(default=None, ge=0)
    fail_on: tuple[StatisticalTest, ...] = ()
