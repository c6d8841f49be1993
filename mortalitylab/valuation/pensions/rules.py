"""The rules and assumptions of a pension or retiree health scheme, checked."""

import datetime as dt
from collections.abc import Mapping
from functools import partial
from typing import Annotated, Any, ClassVar, Literal, Self, TypeVar, get_args, get_origin

import numpy as np
from pydantic import (
    AfterValidator,
    Field,
    SerializerFunctionWrapHandler,
    TypeAdapter,
    ValidationError,
    ValidationInfo,
    ValidatorFunctionWrapHandler,
    WrapValidator,
    field_serializer,
    field_validator,
    model_validator,
)

from mortalitylab.errors import InputError
from mortalitylab.mortality.arrays import SAME_TIME, Floats
from mortalitylab.options import Options, Rate, describe_mistakes
from mortalitylab.valuation.interest import Curve
from mortalitylab.valuation.pensions.salaries import SalaryRises

FundingMethod = Literal["projected_unit", "traditional_unit"]
_SEGMENT_ENDS = np.array([5.0, 20.0])

Age = Annotated[float, Field(gt=0, lt=120)]
Share = Annotated[float, Field(ge=0, le=1)]
Amount = Annotated[float, Field(ge=0)]
Accrual = Annotated[float, Field(ge=0, lt=1)]
ByNumber = Annotated[dict[Amount, Amount], Field(min_length=1)]


def _either(forms: str) -> WrapValidator:
    """One message for a key that takes several forms, in place of one for each."""

    def validate(given: object, handler: ValidatorFunctionWrapHandler) -> object:
        try:
            return handler(given)
        except ValidationError:
            raise ValueError(f"{given!r} is not {forms}") from None

    return WrapValidator(validate)


class FromColumn(Options):
    """A number that each member has in a column of the file. A blank takes the `default`."""

    column: str = Field(min_length=1)
    default: float | None = None


def holds_numbers(annotation: Any) -> bool:
    """Whether a key of some type may be one number."""
    if get_origin(annotation) in (dict, tuple, list, Literal):
        return False
    return annotation in (int, float) or any(map(holds_numbers, get_args(annotation)))


class ByMember(Options):
    """Keys in which a number may be a `FromColumn`, until `filled` puts a member's own there."""

    _FOR_EVERYONE: ClassVar[tuple[str, ...]] = ()

    @field_validator("*", mode="wrap")
    @classmethod
    def _allow_a_column(
        cls, given: Any, handler: ValidatorFunctionWrapHandler, info: ValidationInfo
    ) -> Any:
        if not isinstance(given, FromColumn) and not (
            isinstance(given, dict) and "column" in given
        ):
            return handler(given)
        key = info.field_name or ""
        if key in cls._FOR_EVERYONE:
            raise ValueError("it is the same for every member, and cannot come from a column")
        if not holds_numbers(cls.model_fields[key].annotation):
            return handler(given)
        column = FromColumn.model_validate(given)
        if column.default is not None:
            handler(column.default)
        return column

    @field_serializer("*", mode="wrap")
    def _write_a_column(self, value: Any, handler: SerializerFunctionWrapHandler) -> Any:
        return (
            value.model_dump(exclude_none=True) if isinstance(value, FromColumn) else handler(value)
        )

    @property
    def from_columns(self) -> dict[str, FromColumn]:
        """The numbers that come from columns, by their keys, which are dotted if nested."""
        found = {}
        for key, value in self:
            if isinstance(value, FromColumn):
                found[key] = value
            elif isinstance(value, ByMember):
                found |= {f"{key}.{inner}": each for inner, each in value.from_columns.items()}
        return found

    def filled(self, numbers: Mapping[str, float]) -> dict[str, Any]:
        """The keys that were given, with numbers in place of some of `from_columns`."""
        keys = {key: getattr(self, key) for key in self.model_fields_set}
        for key, value in keys.items():
            inner = {k.partition(".")[2]: n for k, n in numbers.items() if k.startswith(f"{key}.")}
            keys[key] = value.filled(inner) if inner else numbers.get(key, value)
        return keys


class Limits(ByMember):
    """Inflation plus a `margin`, but no less than `floor` and no more than `cap` a year."""

    floor: Rate | None = None
    cap: Rate | None = None
    margin: Rate = 0.0

    @model_validator(mode="after")
    def _check_order(self) -> Self:
        if isinstance(self.floor, float) and isinstance(self.cap, float) and self.floor > self.cap:
            raise ValueError(f"the floor, {self.floor:g}, is above the cap, {self.cap:g}")
        return self

    def raised(self, by: float) -> "Limits":
        """Whatever inflation is, the rise is that much higher."""
        return self.model_copy(update={k: each + by for k, each in self if each is not None})


def _as_rise(given: Any, handler: ValidatorFunctionWrapHandler) -> Any:
    if given == "inflation" or isinstance(given, dict | Limits):
        return Limits.model_validate({} if given == "inflation" else given)
    return _A_RATE.validate_python(given)


def _as_month_and_day(given: str) -> str:
    try:
        return f"{dt.datetime.strptime(f'2001-{given}', '%Y-%m-%d'):%m-%d}"
    except ValueError:
        raise ValueError(f'{given!r} is not a month and day; write 1 April as "04-01"') from None


_A_RATE = TypeAdapter[float](Rate)
Rise = Annotated[float | Limits, WrapValidator(_as_rise)]


class ServiceRules(ByMember):
    """When service ends."""

    retirement_age: Age | None = None
    latest_retirement: Age | None = None
    exits_per_year: int = Field(1, ge=1, le=52)

    @property
    def due_age(self) -> float:
        """The retirement age, which only a scheme with nobody still to retire may lack."""
        return self.retirement_age or 0.0

    @property
    def last_age(self) -> float:
        return self.latest_retirement or self.due_age

    @model_validator(mode="after")
    def _check_ages(self) -> Self:
        ages = self.last_age, self.due_age
        if all(isinstance(age, float) for age in ages) and self.last_age < self.due_age:
            raise ValueError("latest_retirement is before retirement_age")
        return self


class PensionRules(ServiceRules):
    """A defined-benefit scheme, or one tranche of it. docs/pension-rules.md explains each key."""

    accrual: Annotated[
        Accrual | dict[Amount, Accrual] | None,
        _either("a share of pay, such as 0.015, or one for each tier of pay"),
    ] = None
    service_weights: ByNumber | None = None
    pay: Literal["final", "career_average"] = "final"
    average_years: int = Field(1, ge=1, le=20)
    career_revaluation: Rise = 0.0
    salary_growth: Rate = 0.0
    salary_scale: ByNumber | None = None
    salary_rises: SalaryRises = "smooth"
    retirement_factors: ByNumber | None = None
    vesting: Amount = 0.0
    revaluation: Rise = 0.0
    increases: Rise = 0.0
    increase_date: Annotated[str, AfterValidator(_as_month_and_day)] | None = None
    frequency: int = Field(1, ge=1, le=52)
    guarantee: float = Field(0.0, ge=0, le=50)
    lump_sum: Amount = 0.0
    commutation: Share = 0.0
    commutation_factor: Amount = 0.0
    death_lump_sum: Amount = 0.0
    spouse_fraction: Share = 0.0
    married: Share = 1.0
    spouse_age_difference: float = Field(0.0, gt=-50, lt=50)
    annuity_factors: ByNumber | None = None
    method: FundingMethod = "projected_unit"

    @model_validator(mode="after")
    def _check_together(self) -> Self:
        for name, tiers in (("accrual", self.accrual), ("service_weights", self.service_weights)):
            if isinstance(tiers, dict) and 0 not in tiers:
                raise ValueError(f"{name} must have a tier that starts at 0")
        if self.commutation and not self.commutation_factor:
            raise ValueError("commutation needs a commutation_factor")
        if self.pay == "final" and self.career_revaluation:
            raise ValueError("career_revaluation goes with pay = 'career_average'")
        if self.pay != "final" and self.average_years != 1:
            raise ValueError("average_years goes with pay = 'final'")
        for name in ("spouse_fraction", "guarantee", "increases"):
            if self.annuity_factors and getattr(self, name):
                raise ValueError(f"annuity_factors are the whole price of a pension: remove {name}")
        return self


class TrancheRules(PensionRules):
    """One [pension.tranches.NAME], laid over the scheme's own keys."""

    pension: str | None = None
    service: str | None = None
    salary: str | None = None
    past_earnings: str | None = None
    guarantee_left: str | None = None
    accruing: bool | None = None


class Segments(Options):
    """Three rates of interest, for payments due before 5 years, before 20, and later."""

    segments: tuple[Rate, ...] = Field(
        default=(), min_length=3, max_length=3, validate_default=True
    )

    def curve(self) -> Curve:
        """Each payment is discounted all the way at the rate of its own segment."""
        return Curve(partial(_accumulated, np.log1p(self.segments)), _SEGMENT_ENDS)


def _accumulated(forces: Floats, t: Floats) -> Floats:
    return np.asarray(t * forces[np.searchsorted(_SEGMENT_ENDS, t + SAME_TIME)])


class HealthRules(ServiceRules):
    """Health cover for those who retire."""

    _FOR_EVERYONE = (
        "retirement_age",
        "latest_retirement",
        "exits_per_year",
        "cost",
        "cost_age",
        "ageing",
        "trend",
        "eligibility_age",
    )

    retirement_age: Age
    cost: Annotated[Amount | ByNumber, _either("a yearly cost, or one from each of some ages")]
    cost_age: Age | None = None
    ageing: Rate = 0.0
    trend: Rate = 0.0
    eligibility_age: Age | None = None
    attribution: Literal["retirement", "eligibility"] = "retirement"

    @model_validator(mode="after")
    def _check_together(self) -> Self:
        if self.ageing and self.cost_age is None:
            raise ValueError("ageing needs cost_age, the age for which cost is quoted")
        if self.attribution == "eligibility" and self.eligibility_age is None:
            raise ValueError("attribution to eligibility needs eligibility_age")
        return self


Rules = TypeVar("Rules", bound=Options)


def checked(kind: type[Rules], given: dict[str, object]) -> Rules:
    try:
        return kind.model_validate(given)
    except ValidationError as error:
        raise InputError(f"The scheme has mistakes:\n{describe_mistakes(error)}") from None
