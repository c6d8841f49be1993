"""The arithmetic of the Society of Actuaries' MP scales: from a history to long-term rates."""

from collections.abc import Mapping

import numpy as np

from mortalitylab.errors import InputError
from mortalitylab.mortality.arrays import Floats, number, numbers, refuse

LongTerm = float | Mapping[int, float]

PERIOD_YEARS, COHORT_YEARS = 10, 20
TAPER = (95, 115)


def long_term_rates(given: LongTerm, ages: Floats) -> Floats:
    """The rate at each age: one rate that tapers at the oldest ages, or lines through several."""
    if not isinstance(given, Mapping):
        given = {TAPER[0]: number("long_term", given), TAPER[1]: 0}
    if not given:
        raise InputError("long_term is empty. Give a rate, or rates by age.")
    at, rates = numbers("long_term's ages", list(given)), numbers("long_term", list(given.values()))
    refuse("long_term", rates, np.abs(rates) > 0.1, "is over 10% a year: write 1% as 0.01")
    return np.interp(ages, np.sort(at), rates[np.argsort(at)])


def converging(
    latest: Floats,
    long_term: Floats,
    ages: Floats,
    taper: tuple[int, int] | None,
    period_years: int = PERIOD_YEARS,
    cohort_years: int = COHORT_YEARS,
    cohort_weight: float = 0.5,
) -> Floats:
    """Rates by age for each year after the `latest`, until they are all the long-term ones."""
    ahead, age = np.arange(1, max(period_years, cohort_years) + 1), ages[:, None]

    def path(start: Floats, end: Floats, years: int) -> Floats:
        first, along = np.interp(start, ages, latest), np.minimum(ahead / years, 1)
        return np.asarray(
            first + (np.interp(end, ages, long_term) - first) * along**2 * (3 - 2 * along)
        )

    by_cohort = path(age - ahead, age + np.maximum(cohort_years - ahead, 0), cohort_years)
    rates = (1 - cohort_weight) * path(age, age, period_years) + cohort_weight * by_cohort
    if taper is None:
        return rates
    if not taper[0] < taper[1]:
        raise InputError(f"taper is {taper}; it must be two ages, the younger first.")
    at_start = rates[np.abs(ages - taper[0]).argmin()]
    return np.where(age > taper[0], at_start * np.interp(age, taper, [1, 0]), rates)


def for_years(rates: Floats, count: int) -> Floats:
    """Rates by age and year, with the last year's repeated to make up a number of years."""
    return np.pad(rates, ((0, 0), (0, count - rates.shape[1])), "edge")


def end_of_history(rates: Floats, ages: Floats) -> int | None:
    """The column from which the method gives back a published scale, to within its rounding."""
    young = ages <= TAPER[0]  # the editions differ above
    for end in range(rates.shape[1] - COHORT_YEARS - 1, -1, -1):
        future = rates[:, end + 1 :]
        rebuilt = for_years(converging(rates[:, end], rates[:, -1], ages, None), future.shape[1])
        if np.abs(rebuilt - future)[young].max(initial=0) <= 0.00015:
            return end
    return None
