"""Named changes to a basis, and what they do to a total. They serve policies and members alike."""

from collections.abc import Callable, Mapping, Sequence
from typing import Annotated, Any

import numpy as np
import polars as pl
from pydantic import AfterValidator, Field

from mortalitylab.errors import InputError
from mortalitylab.mortality.adjusted import Adjusted
from mortalitylab.mortality.arrays import Floats
from mortalitylab.mortality.model import MortalityModel
from mortalitylab.options import Options
from mortalitylab.valuation.interest import Curve, one_basis

BASE = "base"
_BASIS_POINT = 1e-4
_ROUNDING = 1e-12
_LARGEST_SHIFT = 0.2


def _as_shift(shift: float) -> float:
    if abs(shift) > _LARGEST_SHIFT:
        raise ValueError(f"{shift:g} is {100 * shift:g} points a year; write one point as 0.01")
    return shift


_Shift = Annotated[float, AfterValidator(_as_shift)]


class Scenario(Options):
    """A named change to the basis of a valuation: one [[scenario]] of a study.

    Parameters
    ----------
    name
        What the results call it.
    mortality_multiple
        Multiplies every q, up to 1. On a law it multiplies the force.
    interest_shift, inflation_shift
        Added to the yearly rate, or to every spot rate of a curve: 0.01 is one point.
    lapse_multiple
        Multiplies every lapse rate, up to 1.
    expense_multiple
        Multiplies every expense, the shares of premium included.
    """

    name: str = Field(min_length=1)
    mortality_multiple: float = Field(default=1, gt=0, le=20)
    interest_shift: _Shift = 0
    inflation_shift: _Shift = 0
    lapse_multiple: float = Field(default=1, ge=0, le=20)
    expense_multiple: float = Field(default=1, ge=0, le=20)

    @property
    def changes(self) -> list[str]:
        """The keys that are not at their defaults."""
        return [key for key in self.model_dump(exclude_defaults=True) if key != "name"]


def check_names(scenarios: Sequence[Scenario]) -> None:
    """Refuse two scenarios of one name, and the name of the unchanged basis on a changed one."""
    names = [each.name for each in scenarios]
    for each in scenarios:
        if names.count(each.name) > 1:
            raise InputError(f"two scenarios are named {each.name!r}")
        if each.name == BASE and each.changes:
            raise InputError(f"{BASE!r} is the unchanged basis: give that scenario another name")


def scenario_totals(
    base: Mapping[str, float],
    shocked: Callable[[Scenario], Mapping[str, float]],
    scenarios: Sequence[Scenario],
) -> pl.DataFrame:
    """The `scenarios` table, from each measure's total and what gives it in a scenario."""
    check_names(scenarios)
    down, up = (shocked(Scenario(name=BASE, interest_shift=s * _BASIS_POINT)) for s in (-1, 1))
    rows: list[tuple[Any, ...]] = []
    for measure, total in base.items():
        point = (down[measure] - up[measure]) / 2
        years = point / _BASIS_POINT / total if abs(total) > abs(point) else None
        rows.append((BASE, measure, total, 0.0, years, point))
    for each in scenarios:
        if each.name != BASE:
            found = shocked(each)
            for measure, total in base.items():
                moved = abs(found[measure] - total) > _ROUNDING * abs(total)
                then = found[measure] if moved else total
                rows.append((each.name, measure, then, then - total, None, None))
    figures = dict.fromkeys(("total", "change", "modified_duration", "basis_point_value"), float)
    return pl.DataFrame(rows, {"scenario": str, "measure": str, **figures}, orient="row")


def scaled(model: MortalityModel, multiple: float) -> MortalityModel:
    """A table with every q multiplied, or a law with its force multiplied."""
    if multiple == 1:
        return model
    if hasattr(model, "scaled"):
        table: MortalityModel = model.scaled(multiple)
        return table
    return Adjusted(model, force_multiple=multiple)


def shifted(interest: Any, by: float) -> Any:
    """A flat rate, or a curve with every effective spot rate moved by the same amount."""
    if not by:
        return interest
    if not isinstance(interest, Curve):
        return float(np.expm1(one_basis(interest).force)) + by

    def accumulated(t: Floats) -> Floats:
        term = np.maximum(t, 1e-9)
        return np.asarray(t * np.log(np.exp(interest._accumulated(term) / term) + by))

    return Curve(accumulated, interest._breaks)


def carried(interest: Any, years: float) -> Any:
    """The interest that will stand some years from now, if a curve moves to its forward rates."""
    if not years or not isinstance(interest, Curve):
        return interest
    earned = interest._accumulated(np.array(years))
    breaks = interest._breaks[interest._breaks > years] - years
    return Curve(lambda t: interest._accumulated(t + years) - earned, breaks)
