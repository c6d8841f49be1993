"""The [graduation] and [validation] sections."""

from typing import Annotated, Literal, Self

from pydantic import Field, field_validator, model_validator

from mortalitylab.estimation.credibility import FULL_CREDIBILITY
from mortalitylab.options import Options, TableChoice, suggest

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
]

_Order = Annotated[int, Field(ge=1, le=4)]
_Smoothing = Annotated[float, Field(gt=0)]
_ONLY_FOR = {
    "whittaker": ("order", "smoothing", "select_years", "by_year"),
    "credibility": ("credibility", "full_credibility", "band"),
}


class GraduationOptions(Options):
    """The [graduation] section."""

    method: str = "whittaker"
    ages: tuple[int, int] | None = None
    below: TableChoice | None = None
    standard: TableChoice | None = None
    closing: Closing = "bend"
    overdispersion: bool = False
    order: _Order | tuple[_Order, _Order] = 2
    smoothing: _Smoothing | tuple[_Smoothing, _Smoothing] | None = None
    select_years: int = Field(default=0, ge=0, le=50)
    by_year: bool = False
    credibility: Literal["limited_fluctuation", "buhlmann_straub"] = "limited_fluctuation"
    full_credibility: float = Field(default=FULL_CREDIBILITY, gt=0)
    band: int | None = Field(default=None, ge=1)

    @property
    def clock(self) -> Literal["policy_year", "year"] | None:
        """The second dimension of the smoothing, if it has one."""
        return "policy_year" if self.select_years else "year" if self.by_year else None

    @property
    def needs_standard(self) -> bool:
        """Whether the table leans on a standard one."""
        return self.method == "credibility" or self.closing == "standard"

    @field_validator("method")
    @classmethod
    def _known(cls, method: str) -> str:
        if method in ("whittaker", "credibility", "best_law", "none"):
            return method
        from mortalitylab.estimation.parametric.laws import NAMED_LAWS, gm_orders  # loads SciPy

        if method not in NAMED_LAWS and not gm_orders(method):
            known = ("whittaker", *NAMED_LAWS, "gm(1,3)", "best_law", "credibility", "none")
            raise ValueError(f"{method!r} is not a method. {suggest(method, known)}")
        return method

    @model_validator(mode="after")
    def _check(self) -> Self:
        if self.ages and not 0 <= self.ages[0] < self.ages[1] <= CLOSING_AGE:
            raise ValueError(f"ages must be [first, last], rising, from 0 to {CLOSING_AGE}")
        for method, keys in _ONLY_FOR.items():
            for key in keys if method != self.method else ():
                if getattr(self, key) != type(self).model_fields[key].default:
                    raise ValueError(f"{key} is only for method = {method!r}")
        if self.select_years and self.by_year:
            raise ValueError("select_years and by_year cannot be used together")
        if not self.clock and tuple in (type(self.order), type(self.smoothing)):
            raise ValueError("a pair for order or smoothing needs select_years or by_year")
        if self.standard and not self.needs_standard:
            raise ValueError("standard is only for method = 'credibility' or closing = 'standard'")
        return self


class ValidationOptions(Options):
    """The [validation] section."""

    min_events: float = Field(default=MIN_EVENTS, ge=0)
    max_change: float = Field(default=0.10, gt=0)
    fail_on: tuple[StatisticalTest, ...] = ()
