"""A simulated census, whose true rates are known."""

import datetime as dt
from collections.abc import Iterator

import numpy as np
import polars as pl

from mortalitylab.errors import InputError

# Makeham's mu(x) = A + B c^x at exact age x, and a constant force of lapse.
TRUE_MORTALITY = {
    "F": {"A": 0.0005, "B": 1.2e-5, "c": 1.105},
    "M": {"A": 0.0008, "B": 2.6e-5, "c": 1.100},
}
TRUE_LAPSE = 0.04
FIRST_ISSUE, LAST_DAY = dt.date(2010, 1, 1), dt.date(2024, 12, 31)
_ISSUE_AGES = (30, 80)
_DAYS_A_YEAR = 365.2425
_BATCH = 1_000_000


def simulate_census(policies: int, *, seed: int = 0) -> pl.DataFrame:
    """Simulate a census of life policies whose true mortality and lapse rates are known.

    The policies are issued evenly from 2010 to 2024, at ages 30 to 80, and are observed until the
    end of 2024. The force of mortality at age x follows Makeham's law: 0.0005 + 0.000012 * 1.105^x
    for women, and 0.0008 + 0.000026 * 1.1^x for men. The force of lapse is 0.04. The product and
    the amount affect neither.

    Parameters
    ----------
    policies : int
        The number of policies, which must be at least 1.
    seed : int, default 0
        The seed of the random numbers. The same size and seed give the same census.

    Returns
    -------
    polars.DataFrame
        One row for each policy, with `id`, `sex` ("F" or "M"), `product` ("level" or
        "decreasing"), `birth_date`, `issue_date`, `exit_date` (null while in force), `status`
        ("active", "death" or "lapse") and `amount`.

    Examples
    --------
    >>> import mortalitylab as ml
    >>> ml.simulate_census(1000).shape
    (1000, 8)
    """
    return pl.concat(census_batches(policies, seed))


def census_batches(policies: int, seed: int) -> Iterator[pl.DataFrame]:
    """The same census a batch at a time, so that one of any size can be written."""
    if policies < 1 or seed < 0:
        raise InputError(f"policies must be 1 or more and seed 0 or more, not {policies}, {seed}.")
    random = np.random.default_rng(seed)
    for before in range(0, policies, _BATCH):
        yield _batch(random, before, min(_BATCH, policies - before))


def _batch(random: np.random.Generator, before: int, policies: int) -> pl.DataFrame:
    span = (LAST_DAY - FIRST_ISSUE).days + 1
    issued = random.integers(span, size=policies)
    age_in_days = (random.uniform(*_ISSUE_AGES, policies) * _DAYS_A_YEAR).astype(np.int64)
    sex = random.integers(len(TRUE_MORTALITY), size=policies)
    a, b, c = (np.array([law[key] for law in TRUE_MORTALITY.values()])[sex] for key in "ABc")

    # A Makeham life ends at the earlier of an exponential time and a Gompertz time.
    accident, ageing, lapse = random.standard_exponential((3, policies))
    rising_force = b * c ** (age_in_days / _DAYS_A_YEAR)
    death = np.minimum(accident / a, np.log1p(ageing * np.log(c) / rising_force) / np.log(c))
    lapse /= TRUE_LAPSE
    left = issued + (np.minimum(death, lapse) * _DAYS_A_YEAR).astype(np.int64)
    status = np.where(left >= span, 0, np.where(death < lapse, 1, 2))

    epoch = (FIRST_ISSUE - dt.date(1970, 1, 1)).days
    days = {"birth_date": issued - age_in_days, "issue_date": issued, "exit_date": left}
    census = pl.DataFrame(
        {
            "id": before + np.arange(1, policies + 1),
            "sex": pl.Series(list(TRUE_MORTALITY)).gather(sex),
            "product": pl.Series(["level", "decreasing"]).gather(random.integers(2, size=policies)),
            **{name: pl.Series(day + epoch).cast(pl.Date) for name, day in days.items()},
            "status": pl.Series(["active", "death", "lapse"]).gather(status),
            "amount": 1000 * np.ceil(random.lognormal(4.4, 0.7, policies)).astype(np.int64),
        }
    )
    return census.with_columns(pl.when(pl.col("status") != "active").then("exit_date"))
