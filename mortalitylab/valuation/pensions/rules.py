"""The rules and assumptions of a pension or retiree health scheme, checked."""

from typing import Annotated, Literal, Self, TypeVar

from pydantic import (
    Field,
    ValidationError,
    ValidatorFunctionWrapHandler,
    WrapValidator,
    model_validator,
)

from mortalitylab.errors import InputError
from mortalitylab.options import Options, Rate, describe_mistakes

FundingMethod = Literal["projected_unit", "traditional_unit"]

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


class ServiceRules(Options):
    """When service ends."""

    retirement_age: Age
    latest_retirement: Age | None = None
    exits_per_year: int = Field(1, ge=1, le=52)

    @property
    def last_age(self) -> float:
        return self.latest_retirement or self.retirement_age

    @model_validator(mode="after")
    def _check_ages(self) -> Self:
        if self.last_age < self.retirement_age:
            raise ValueError("latest_retirement is before retirement_age")
        return self


class PensionRules(ServiceRules):
    """A defined-benefit scheme. docs/pensions.md explains each key."""

    accrual: Annotated[
        Accrual | dict[Amount, Accrual],
        _either("a share of pay, such as 0.015, or one for each tier of pay"),
    ]
    service_weights: ByNumber | None = None
    pay: Literal["final", "career_average"] = "final"
    average_years: int = Field(1, ge=1, le=20)
    career_revaluation: Rate = 0.0
    salary_growth: Rate = 0.0
    salary_scale: ByNumber | None = None
    retirement_factors: ByNumber | None = None
    vesting: Amount = 0.0
    revaluation: Rate = 0.0
    increases: Rate = 0.0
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
        if self.pay != "final" and self.average_years > 1:
            raise ValueError("average_years goes with pay = 'final'")
        for name in ("spouse_fraction", "guarantee", "increases"):
            if self.annuity_factors and getattr(self, name):
                raise ValueError(f"annuity_factors are the whole price of a pension: remove {name}")
        return self


class HealthRules(ServiceRules):
    """Health cover for those who retire."""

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


Rules = TypeVar("Rules", bound=ServiceRules)


def checked(kind: type[Rules], given: dict[str, object]) -> Rules:
    try:
        return kind.model_validate(given)
    except ValidationError as error:
        raise InputError(f"The scheme has mistakes:\n{describe_mistakes(error)}") from None
