"""A study window that moves with the date of the run."""

import datetime as dt
from typing import Self

from pydantic import Field, model_validator

from mortalitylab.ingest.options import Scope
from mortalitylab.options import Options


class Rolling(Options):
    """Whole calendar months, ending `lag_months` before the month of the run begins."""

    years: int = Field(default=0, ge=0, le=200)
    months: int = Field(default=0, ge=0, le=2400)
    lag_months: int = Field(default=0, ge=0, le=2400)

    @model_validator(mode="after")
    def _check(self) -> Self:
        if not self.years and not self.months:
            raise ValueError("give the window's length, as in { years = 5, lag_months = 3 }")
        return self

    def window(self, today: dt.date) -> tuple[dt.date, dt.date]:
        """The first and last day observed."""
        after = 12 * today.year + today.month - 1 - self.lag_months
        first, following = (
            dt.date(month // 12, month % 12 + 1, 1)
            for month in (after - 12 * self.years - self.months, after)
        )
        return first, following - dt.timedelta(days=1)


class RollingScope(Scope):
    """The [study] section, whose window may roll."""

    rolling: Rolling | None = None

    @model_validator(mode="after")
    def _one_window(self) -> Self:
        if self.rolling and (self.start or self.end):
            raise ValueError("rolling sets start and end; give it or them")
        return self

    def on(self, today: dt.date) -> Self:
        """With the window that a run on some day has."""
        if not self.rolling:
            return self
        start, end = self.rolling.window(today)
        return self.model_copy(update={"start": start, "end": end})
