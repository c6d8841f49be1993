"""The checks that a table must pass before it is valued or published."""

from dataclasses import dataclass
from typing import Literal

import numpy as np
import polars as pl

from mortalitylab.errors import ConvergenceError
from mortalitylab.graduation import statistics
from mortalitylab.graduation.graduate import Graduation
from mortalitylab.graduation.options import CLOSING_AGE, ValidationOptions

_SIGNIFICANCE = 0.05
_EVENTS_TOLERANCE = 0.05


@dataclass(frozen=True)
class Check:
    """One row of `checks`."""

    name: str
    statistic: float | None
    p_value: float | None
    outcome: Literal["pass", "warn", "fail"]
    detail: str


def check_table(
    result: Graduation | ConvergenceError,
    cells: pl.DataFrame,
    ages: tuple[int, int],
    options: ValidationOptions,
) -> list[Check]:
    """Judge a graduation on its cells: `age`, `events` (by count), `deaths` and `exposure`."""
    cells = cells.filter(pl.col("age").is_between(*ages))
    events = float(cells["events"].sum())
    enough = _rule(
        "min_events",
        events,
        events >= options.min_events,
        f"{events:,.0f} events at ages {ages[0]} to {ages[1]}; "
        f"validation.min_events is {options.min_events:g}",
    )
    if isinstance(result, ConvergenceError):
        return [enough, _rule("converged", None, False, str(result).rstrip("."))]

    rates = result.rates
    fitted = cells.join(rates, on="age", how="left", maintain_order="left")
    exposure, actual = fitted["exposure"].to_numpy(), fitted["deaths"].to_numpy()
    with np.errstate(divide="ignore", invalid="ignore"):
        expected = np.where(exposure > 0, exposure * -np.log1p(-fitted["q"].to_numpy()), 0)
        ratio = float(np.divide(actual.sum(), expected.sum()))
    sound = rates["q"].is_between(0, 1).fill_null(False)
    bad = CLOSING_AGE - rates["age"][0] + 1 - int(sound.sum())
    last_age, last_q = rates["age"][-1], rates["q"][-1]
    checks = [
        enough,
        _rule("converged", None, True, "The fit converged"),
        _rule("rates", bad, not bad, f"{bad} rates are missing or outside 0 to 1"),
        _rule("closed", last_q, last_q == 1, f"q is {last_q} at age {last_age}"),
        _rule(
            "actual_to_expected",
            ratio,
            ratio > 0 and abs(1 / ratio - 1) <= _EVENTS_TOLERANCE,
            f"Actual events are {ratio:.1%} of those that the table gives; 5% either way passes",
        ),
    ]
    if not 0 < ratio < np.inf:
        return checks

    deviations = statistics.standardised_deviations(actual, expected)
    pools = f"{deviations.size} age groups"
    tests = {
        "chi_square": (
            statistics.chi_square(deviations, result.degrees_of_freedom),
            f"over {pools}",
        ),
        "signs": (statistics.signs(deviations), f"of {pools} above the table"),
        "runs": (statistics.runs(deviations), f"runs above the table in {pools}"),
    }
    for name, ((statistic, p_value), words) in tests.items():
        verdict = "too few to test" if p_value is None else f"p = {p_value:.2g}"
        passed = p_value is not None and p_value >= _SIGNIFICANCE
        checks.append(
            Check(
                name,
                statistic,
                p_value,
                "pass" if passed else "fail" if name in options.fail_on else "warn",
                f"{statistic:.4g} {words}, {verdict}",
            )
        )
    return checks


def _rule(name: str, statistic: float | None, passed: bool, detail: str) -> Check:
    return Check(name, statistic, None, "pass" if passed else "fail", detail)
