"""The [graduation] and [validation] sections."""

from typing import Literal, Self

from pydantic import Field, model_validator

from mortalitylab.options import Options, TableChoice

CLOSING_AGE = 120

StatisticalTest = Literal["chi_square", "signs", "runs"]


class GraduationOptions(Options):
    """The [graduation] section."""

    method: Literal["whittaker", "gompertz", "makeham", "none"] = "whittaker"
    ages: tuple[int, int] | None = None
    below: TableChoice | None = None

    @model_validator(mode="after")
    def _check(self) -> Self:
        if self.ages and not 0 <= self.ages[0] < self.ages[1] <= CLOSING_AGE:
            raise ValueError(f"ages must be [first, last], rising, from 0 to {CLOSING_AGE}")
        return self


class ValidationOptions(Options):
    """The [validation] section."""

    min_events: float = Field(default=20, ge=0)
    max_change: float = Field(default=0.10, gt=0)
    fail_on: tuple[StatisticalTest, ...] = ()
