"""The checks that a table must pass before it is valued or published."""

from collections.abc import Iterable, Iterator, Mapping
from dataclasses import astuple, dataclass, replace
from typing import Literal

import numpy as np
import polars as pl

from mortalitylab.errors import ConvergenceError, InputError
from mortalitylab.estimation.arrays import require
from mortalitylab.graduation import statistics
from mortalitylab.graduation.options import CLOSING_AGE, MIN_EVENTS, ValidationOptions
from mortalitylab.graduation.result import Graduation
from mortalitylab.mortality.arrays import Floats, number

_SIGNIFICANCE = 0.05
_RUN_SIGNIFICANCE = 0.01  # for all of a run's tests together
EVENTS_TOLERANCE = 0.05
_CERTAIN = 0.999
_ADULT_AGE = 30  # true rates fall and bend in childhood and after the accident hump
_PENSION_AGE, _LONGEST_EXPECTANCY = 65, 35  # tables for annuitants give under 30
_ROUGHEST = 1 / 4**3  # each order of difference is a quarter of the one before

_Finding = tuple[str, float, float | None, bool, str]


@dataclass(frozen=True)
class Check:
    """One row of `checks`."""

    name: str
    statistic: float | None
    p_value: float | None
    outcome: Literal["pass", "warn", "fail"]
    detail: str
    is_telling: bool = True  # false if it may warn of a sound table

    def needs_action(self, tests: int) -> bool:
        """Whether a warning is more than chance would give among a run's number of tests."""
        if self.p_value is not None:
            return self.p_value < _RUN_SIGNIFICANCE / tests
        return self.is_telling


CONVERGED = Check("converged", None, None, "pass", "The fit converged")


def check_table(graduation: Graduation, *, min_events: float = MIN_EVENTS) -> pl.DataFrame:
    """Put a graduation through the rules and statistical tests of a study's gate.

    Parameters
    ----------
    graduation
        The result of `graduate`.
    min_events
        The fewest events that the fitted ages must have.

    Returns
    -------
    polars.DataFrame
        `name`, `statistic`, `p_value`, `outcome` ("pass", "warn" or "fail") and `detail`, for each
        check.
    """
    if not isinstance(graduation, Graduation):
        raise InputError("check_table takes the result of experience.graduate.")
    cells = graduation._cells
    counted = cells if "events" in cells.columns else cells.with_columns(events="deaths")
    options = ValidationOptions(min_events=number("min_events", min_events, at_least=0))
    return check_rows(run_checks(graduation, counted, graduation.ages, options))


def check_rows(checks: Iterable[Check]) -> pl.DataFrame:
    """One row for each check."""
    schema = {"name": str, "statistic": float, "p_value": float, "outcome": str, "detail": str}
    return pl.DataFrame([astuple(check)[: len(schema)] for check in checks], schema, orient="row")


def run_checks(
    result: Graduation | ConvergenceError,
    cells: pl.DataFrame,
    ages: tuple[int, int],
    options: ValidationOptions,
    overridden: Graduation | None = None,
) -> list[Check]:
    """Judge a graduation on the cells that it was given, with `events` (by count) as well.

    The fit is judged before any overrides, and the table itself after them.
    """
    if isinstance(result, Graduation) and result._method.one_fit:  # which is judged as a whole
        rates = (overridden or result).rates
        return [
            *_rules_of_a_table(rates),
            *_shape(rates, ages, options),
            *_implausible(rates, options),
        ]
    require("the cells", cells, "age", "events", "deaths", "exposure")
    scaled_by = result._method.scaled_by if isinstance(result, Graduation) else ""
    excuse = f"; a table by {scaled_by} is spared this rule" if scaled_by else ""
    cells = cells.filter(pl.col("age").is_between(*ages))
    enough = enough_events(float(cells["events"].sum()), ages, options, excuse)
    if isinstance(result, ConvergenceError):
        return [enough, _rule("converged", None, False, str(result).rstrip("."))]

    rates = (overridden or result).rates
    actual, expected = result._actual_and_expected(cells)
    with np.errstate(divide="ignore", invalid="ignore"):
        ratio = float(np.divide(actual.sum(), expected.sum()))
    checks = [enough, CONVERGED, *_rules_of_a_table(rates), gives_back_events(ratio, excuse)]
    checks += _implausible(rates, options)
    if not (0 < ratio < np.inf and result._method.tests_of_fit):
        return checks
    actual, expected = actual / result.dispersion, expected / result.dispersion
    of_fit = tests_of_fit(actual, expected, result.degrees_of_freedom)
    return checks + judged(of_fit, options) + _shape(rates, ages, options)


def check_lapses(
    rows: pl.DataFrame, events: Mapping[str, float], freedom: float, options: ValidationOptions
) -> list[Check]:
    """Judge the fitted `q` on its rows' `events` out of `exposure`. `events` counts each fit's."""
    name = min(events, key=events.__getitem__)
    enough = _rule(
        "min_events",
        events[name],
        events[name] >= options.min_events,
        f"{events[name]:,.0f} events{name and f' in {name}, which has the fewest'}; "
        f"validation.min_events is {options.min_events:g}",
    )
    bad = rows.height - int(rows["q"].is_between(0, 1).fill_null(False).sum())
    sound = _rule("rates", bad, not bad, f"{bad} rates are missing or outside 0 to 1")
    actual, exposure, q = rows["events", "exposure", "q"].to_numpy().T
    checks = [enough, CONVERGED, sound, gives_back_events(float(actual.sum() / (exposure @ q)))]
    # In these units a binomial count has the variance of its mean. A certain lapse has none.
    unit = np.where(q < _CERTAIN, 1 - q, np.inf)
    if not (expected := exposure * q / unit).any():
        return checks
    return checks + [
        replace(check, detail=check.detail.replace("age groups", "groups of policy years"))
        for check in judged(tests_of_fit(actual / unit, expected, freedom), options)
        if check.name != "cumulative_deviations"
    ]


def enough_events(
    events: float, ages: tuple[int, int], options: ValidationOptions, excuse: str = ""
) -> Check:
    """The rule of `min_events`. An `excuse` passes it."""
    return _rule(
        "min_events",
        events,
        events >= options.min_events or bool(excuse),
        f"{events:,.0f} events at ages {ages[0]} to {ages[1]}; "
        f"validation.min_events is {options.min_events:g}{excuse}",
    )


def gives_back_events(ratio: float, excuse: str = "") -> Check:
    """The rule on actual over expected in total. An `excuse` passes it."""
    return _rule(
        "actual_to_expected",
        ratio,
        bool(excuse) or (ratio > 0 and abs(1 / ratio - 1) <= EVENTS_TOLERANCE),
        f"Actual events are {ratio:.1%} of those that the table gives"
        + (excuse or "; the limit is 5% either way"),
    )


def judged(findings: Iterable[_Finding], options: ValidationOptions) -> list[Check]:
    """A statistical test that is missed warns, unless the study makes it fail."""
    return [
        Check(
            name,
            float(statistic),
            p_value,
            "pass" if passed else "fail" if name in options.fail_on else "warn",
            detail,
            is_telling=False,  # a test with no p-value could not be made
        )
        for name, statistic, p_value, passed, detail in findings
    ]


def _shape(rates: pl.DataFrame, ages: tuple[int, int], options: ValidationOptions) -> list[Check]:
    return [
        replace(check, is_telling=check.name == "rising" and _surely_falls(rates, ages))
        for check in judged(_tests_of_shape(rates, ages), options)
    ]


def _implausible(rates: pl.DataFrame, options: ValidationOptions) -> list[Check]:
    """A table may fit its data and still be impossible, if the data lacks deaths."""
    q = rates.filter(pl.col("age") >= _PENSION_AGE)["q"].to_numpy()
    expectancy = float(np.cumprod(1 - q).sum()) + 0.5
    if rates["age"][0] > _PENSION_AGE or not expectancy > _LONGEST_EXPECTANCY:
        return []
    detail = (
        f"Life expectancy at {_PENSION_AGE} is {expectancy:.1f} years, and no known population "
        f"reaches {_LONGEST_EXPECTANCY}, so do not use this table at the older ages. Deaths may be "
        "missing there, as when cover ends with age. Fit the sound ages with graduation.ages, and "
        'take the rest from a table with closing = "standard"'
    )
    outcome: Literal["warn", "fail"] = "fail" if "life_expectancy" in options.fail_on else "warn"
    return [Check("life_expectancy", expectancy, None, outcome, detail)]


def _rules_of_a_table(rates: pl.DataFrame) -> list[Check]:
    sound = rates["q"].is_between(0, 1).fill_null(False)
    bad = CLOSING_AGE - rates["age"][0] + 1 - int(sound.sum())
    last_age, last_q = rates["age"][-1], rates["q"][-1]
    return [
        _rule("rates", bad, not bad, f"{bad} rates are missing or outside 0 to 1"),
        _rule("closed", last_q, last_q == 1, f"q is {last_q} at age {last_age}"),
    ]


def tests_of_size(deviations: Floats, freedom: float) -> Iterator[_Finding]:
    """Whether the deviations are larger than chance would leave them."""
    pools = f"{deviations.size} age groups"
    yield _finding("chi_square", statistics.chi_square(deviations, freedom), f"over {pools}")
    yield _finding(
        "standardised_deviations",
        statistics.large_deviations(deviations),
        f"of {pools} are over 2 standard errors out",
    )


def tests_of_fit(actual: Floats, expected: Floats, freedom: float) -> Iterator[_Finding]:
    """The tests of the deviations' size, and then those of their order by age."""
    deviations = statistics.standardised_deviations(actual, expected)
    pools = f"{deviations.size} age groups"
    yield from tests_of_size(deviations, freedom)
    yield _finding("signs", statistics.signs(deviations), f"of {pools} above the table")
    yield _finding("runs", statistics.runs(deviations), f"runs above the table in {pools}")
    yield _finding(
        "serial_correlation",
        statistics.serial_correlation(deviations),
        f"is the correlation of neighbours among {pools}",
    )
    yield _finding(
        "cumulative_deviations",
        statistics.cumulative_deviations(actual, expected),
        "standard errors out over the younger or the older ages",
    )


def _finding(name: str, test: tuple[float, float | None], words: str) -> _Finding:
    statistic, p_value = test
    verdict = "too few to test" if p_value is None else f"p = {p_value:.2g}"
    passed = p_value is not None and p_value >= _SIGNIFICANCE
    return name, statistic, p_value, passed, f"{statistic:.4g} {words}, {verdict}"


def _tests_of_shape(rates: pl.DataFrame, ages: tuple[int, int]) -> Iterator[_Finding]:
    first = max(ages[0], _ADULT_AGE)
    q = rates.filter(pl.col("age").is_between(first, ages[1]))["q"].to_numpy()
    span = f"at ages {first} to {ages[1]}" if q.size else f"with no age from {_ADULT_AGE} fitted"
    rough, falls = statistics.roughness(q), int(np.sum(np.diff(q) < -1e-12))
    detail = f"Third differences reach {rough:.2%} of q {span}; the limit is {_ROUGHEST:.2%}"
    yield "smoothness", rough, None, rough <= _ROUGHEST, detail
    yield "rising", falls, None, not falls, f"q falls {falls} times {span}"


def _surely_falls(rates: pl.DataFrame, ages: tuple[int, int]) -> bool:
    """Whether some adult rate's whole interval is below a younger one's."""
    adult = rates.filter(pl.col("age").is_between(max(ages[0], _ADULT_AGE), ages[1]))
    return bool((adult["q_high"] < adult["q_low"].cum_max()).any())


def _rule(name: str, statistic: float | None, passed: bool, detail: str) -> Check:
    return Check(name, statistic, None, "pass" if passed else "fail", detail)
