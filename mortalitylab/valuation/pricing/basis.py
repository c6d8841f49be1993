"""What a projection assumes, and the rules of the product that it projects."""

from collections.abc import Mapping
from dataclasses import KW_ONLY, dataclass, field
from functools import cached_property
from typing import Literal

import numpy as np
import polars as pl
from numpy.typing import ArrayLike

from mortalitylab.errors import InputError
from mortalitylab.mortality.arrays import (
    Floats,
    Indices,
    check_choice,
    number,
    numbers,
    whole_number,
)
from mortalitylab.mortality.model import MortalityModel, check_model
from mortalitylab.valuation.expenses import Expenses
from mortalitylab.valuation.interest import Interest, one_basis

_LONGEST = 200  # policy years
CLAIM_TIMES = {"start": 0.0, "middle": 0.5, "end": 1.0}
FREQUENCY_WORDS = {
    **dict.fromkeys(("yearly", "annual", "annually"), 1),
    **dict.fromkeys(("half_yearly", "semi_annual", "semiannual", "semi_annually"), 2),
    "quarterly": 4,
    "monthly": 12,
}
ANNIVERSARY_SHARE = "anniversary_share"
COSTS = ("acquisition", "acquisition_premium_share", "maintenance", "surrender_cost")


@dataclass(frozen=True, eq=False)
class Basis:
    """The mortality, interest, lapses and costs that a profit test assumes.

    A list is by policy year, and its last entry applies to all later years.

    Parameters
    ----------
    mortality
        Any table or law. On a generational table, the projection starts at the table's `year`.
    interest
        The yearly rate that the insurer earns, or a curve that starts with the projection.
    lapses
        A yearly rate, a list, or one group's rows of a lapse study's `crude_rates` or
        `lapse_table`. Lapses fall on the survivors at the end of each period. The share that a
        study found on anniversaries stays on them.
    anniversary_lapses
        Further lapses at the very end of some policy years, as in `{10: 0.6}`. They replace a
        study's for those years.
    dependent
        Whether the lapse rates and the table's rates are both shares of those who start the year.
        By default each is an independent rate.
    expenses
        The initial, renewal and claim costs. Shares of premium are reported as commissions.
    acquisition, acquisition_premium_share
        A cost for each policy, and a share of a year's premium, spent just before issue.
    maintenance
        A yearly cost for each policy, spread over every period, including the first.
    surrender_cost
        The cost of handling each lapse.
    inflation
        The yearly rise in renewal, maintenance, claim and surrender costs, from time 0.

    Examples
    --------
    >>> import mortalitylab as ml
    >>> basis = ml.pricing.Basis(ml.sult(), 0.05, lapses=[0.1, 0.05], acquisition=400)
    >>> basis.lapses.tolist()
    [0.1, 0.05]
    """

    mortality: MortalityModel
    interest: Interest
    _: KW_ONLY
    lapses: ArrayLike | pl.DataFrame = 0.0
    anniversary_lapses: Mapping[int, float] | ArrayLike | None = None
    dependent: bool = False
    expenses: Expenses = field(default_factory=Expenses)
    acquisition: float = 0.0
    acquisition_premium_share: float = 0.0
    maintenance: float = 0.0
    surrender_cost: float = 0.0
    inflation: float = 0.0
    # The rates read from a lapse study, and the study, so that `replace` keeps its anniversaries.
    _study: tuple[Floats, pl.DataFrame] | None = field(default=None, repr=False)

    def __post_init__(self) -> None:
        check_model("mortality", self.mortality)
        one_basis(self.interest)
        check_kind("expenses", self.expenses, Expenses)
        check_kind("dependent", self.dependent, bool)
        given = self._study[1] if self._study and self._study[0] is self.lapses else self.lapses
        rates = lapse_schedules(given, self.anniversary_lapses, apart=False)["lapses"]
        vars(self).update(
            {name: number(name, getattr(self, name), at_least=0) for name in COSTS},
            lapses=rates,
            _study=(rates, given) if isinstance(given, pl.DataFrame) else None,
            inflation=number("inflation", self.inflation, above=-1),
        )

    @cached_property
    def _lapse_rates(self) -> dict[str, Floats]:
        """The `lapses` during each policy year, and the `anniversary_lapses` at its end."""
        given = self._study[1] if self._study else self.lapses
        return lapse_schedules(given, self.anniversary_lapses, apart=not self.dependent)


@dataclass(frozen=True, eq=False, kw_only=True)
class Product:
    """The rules of a product: its periods, the timing of claims, and what varies by policy year.

    A list is by policy year, and its last entry applies to all later years.

    Parameters
    ----------
    frequency
        The periods in a year: 1, 2, 3, 4, 6 or 12, or a word such as "monthly".
    claims
        When in a period its death claims are paid: "start", "middle" or "end".
    premiums
        The premium for each 1 of the policy's `premium`: a number or a list.
    benefits
        The death, maturity or annuity benefit for each 1 of amount: a number or a list.
    surrender_values
        What a lapse is paid for each 1 of amount: a number or a list.
    reserve_share
        The share of the period's closing reserve that a lapse is also paid.
    """

    frequency: int = 1  # or a word, such as "monthly"
    claims: Literal["start", "middle", "end"] = "end"
    premiums: ArrayLike = 1.0
    benefits: ArrayLike = 1.0
    surrender_values: ArrayLike = 0.0
    reserve_share: float = 0.0

    def __post_init__(self) -> None:
        check_choice("claims", self.claims, CLAIM_TIMES)
        share = number("reserve_share", self.reserve_share)
        premiums = schedule("premiums", self.premiums)
        number("the first of premiums", premiums[0], above=0)
        vars(self).update(
            premiums=premiums,
            frequency=periods_a_year(self.frequency),
            benefits=schedule("benefits", self.benefits),
            surrender_values=schedule("surrender_values", self.surrender_values),
            reserve_share=float(numbers("reserve_share", share, at_least=0, at_most=1)),
        )


def check_kind(name: str, value: object, kind: type) -> None:
    if not isinstance(value, kind):
        raise InputError(f"{name} must be of the type {kind.__name__}, not {value!r}")


def periods_a_year(frequency: float | str) -> int:
    if isinstance(frequency, str):
        word = frequency.lower().replace("-", "_").replace(" ", "_")
        if word not in FREQUENCY_WORDS:
            raise InputError(
                f"frequency must be a number, or yearly, half-yearly, quarterly or monthly, "
                f"not {frequency!r}"
            )
        return FREQUENCY_WORDS[word]
    periods = whole_number("frequency", frequency, at_least=1)
    if 12 % periods:
        raise InputError(f"frequency must be 1, 2, 3, 4, 6 or 12, not {periods}")
    return periods


def schedule(name: str, value: ArrayLike, at_least: float = 0, at_most: float = np.inf) -> Floats:
    """One number or a list of them, as a list."""
    listed = np.atleast_1d(numbers(name, value, at_least=at_least, at_most=at_most))
    if listed.ndim != 1 or not len(listed):
        raise InputError(f"{name} must be a number or a list of numbers, not {value!r}")
    return listed


def lapse_schedules(
    lapses: ArrayLike | pl.DataFrame,
    anniversary_lapses: Mapping[int, float] | ArrayLike | None,
    apart: bool = True,
) -> dict[str, Floats]:
    """The `lapses` and `anniversary_lapses` by policy year.

    A lapse study gives both, if they are wanted `apart`. Anniversaries that are given replace its.
    """
    given = {} if anniversary_lapses is None else anniversary_lapses
    listed = studied_lapses(lapses) if isinstance(lapses, pl.DataFrame) else lapses
    total, at_end = schedule("lapses", listed, at_most=1), anniversary_schedule(given)
    if not (apart and isinstance(lapses, pl.DataFrame) and ANNIVERSARY_SHARE in lapses.columns):
        return {"lapses": total, "anniversary_lapses": at_end}
    shares = lapses.drop_nulls("q").sort("policy_year")[ANNIVERSARY_SHARE].fill_null(0)
    through = total * (1 - schedule(ANNIVERSARY_SHARE, shares.to_numpy(), at_most=1))
    if isinstance(given, Mapping):
        studied = np.minimum((total - through) / np.where(through < 1, 1 - through, 1), 1)
        at_end = in_years(studied, np.arange(max(len(studied), len(at_end))))
        at_end[[int(year) - 1 for year in given]] = list(given.values())
    return {"lapses": through, "anniversary_lapses": at_end}


def anniversary_schedule(lapses: Mapping[int, float] | ArrayLike) -> Floats:
    """The lapse rate at the end of each policy year, from those of some years or a list."""
    if not isinstance(lapses, Mapping):
        return schedule("anniversary_lapses", lapses, at_most=1)
    years = [whole_number("a year of anniversary_lapses", year, at_least=1) for year in lapses]
    if max(years, default=0) > _LONGEST:
        raise InputError(f"anniversary_lapses takes policy years, such as 10, not {max(years)}")
    listed = np.zeros(max(years, default=0) + 1)
    rates = numbers("anniversary_lapses", list(lapses.values()), at_least=0, at_most=1)
    listed[np.array(years, dtype=np.intp) - 1] = rates
    return listed


def each_period(name: str, value: ArrayLike, periods: int, at_least: float = 0) -> Floats:
    """One number for all periods, or a list with just one for each."""
    listed = numbers(name, value, at_least=at_least)
    if listed.shape not in ((), (periods,)):
        raise InputError(f"{name} must be a number or a list of {periods}, one for each period")
    return np.broadcast_to(listed, periods)


def in_years(listed: ArrayLike, years: Indices | int) -> Floats:
    """A schedule's entries, counting from 0. Its last runs on."""
    return np.asarray(np.asarray(listed, dtype=np.float64).take(years, mode="clip"))


def studied_lapses(rates: pl.DataFrame) -> Floats:
    if not {"policy_year", "q"} <= set(rates.columns) or rates["policy_year"].has_nulls():
        raise InputError("lapses needs a policy_year and a q in every row, as from a lapse study")
    if rates["policy_year"].is_duplicated().any():
        raise InputError("lapses has several rates for a policy year: filter it to one group")
    known = rates.drop_nulls("q").sort("policy_year")
    for expected, year in enumerate(known["policy_year"], start=1):
        if year != expected:
            raise InputError(f"lapses has no rate for policy year {expected}")
    return known["q"].to_numpy()
