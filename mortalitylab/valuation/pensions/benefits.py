"""What a defined-benefit scheme pays: the pension earned, and the payments that follow an exit."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from mortalitylab.mortality.arrays import SAME_TIME, ArrayMap, Floats, refuse
from mortalitylab.valuation.pensions.engine import Earned
from mortalitylab.valuation.pensions.membership import People, Tables
from mortalitylab.valuation.pensions.rules import PensionRules
from mortalitylab.valuation.pensions.salaries import SalaryScale
from mortalitylab.valuation.states.intensities import by_age


@dataclass(frozen=True)
class PensionBenefits:
    rules: PensionRules

    @property
    def frequency(self) -> int:
        return self.rules.frequency

    @property
    def paid_on(self) -> list[tuple[str, str]]:
        return [
            *((cause, "pension") for cause in ("retirement", "ill_health", "pensioner")),
            ("withdrawal", "vested"),
            *([("death", "pension")] if self.rules.spouse_fraction else []),
            *([("death", "lump_sum")] if self.rules.death_lump_sum else []),
        ]

    @property
    def _scale(self) -> SalaryScale:
        return SalaryScale(self.rules.salary_scale, growth=self.rules.salary_growth)

    def earned(self, people: People, t: Floats) -> dict[str, Earned]:
        rules, projected = self.rules, self.rules.method == "projected_unit"
        served = (0 * people.age, np.minimum(t, 1), t)
        at_exit = self._pay(people, t)
        pay = [at_exit if projected or u is t else self._pay(people, u) for u in served]
        pensions = []
        for u, final in zip(served, pay, strict=True):
            average = (
                final if rules.pay == "final" else self._career(people, u, t if projected else u)
            )
            years = _tiered(rules.service_weights or 1.0, people.service + u)
            pensions.append(np.broadcast_to(_tiered(rules.accrual, average) * years, t.shape))
        earned = dict.fromkeys(("pension", "vested"), _split(*pensions))
        if rules.vesting:
            vested = people.service + t >= rules.vesting - SAME_TIME
            earned["vested"] = _split(*(pension * vested for pension in pensions))
        if rules.death_lump_sum:
            shares = (service_share(people.service + u, people.service + t) for u in served)
            times = (t if projected else u for u in served)
            salaries = (
                self._scale._level(people.age + u) / self._scale._level(people.age) for u in times
            )
            sums = (
                rules.death_lump_sum * people.salary * a * b
                for a, b in zip(shares, salaries, strict=True)
            )
            earned["lump_sum"] = _split(*sums)
        return earned

    def pay_until(self, people: People, t: Floats, log_discount: ArrayMap) -> Floats:
        return people.salary * self._scale._earned(
            people.age, t, lambda start, stop: np.exp(log_discount((start + stop) / 2))
        )

    def payments(
        self, cause: str, benefit: str, people: People, exit_age: Floats, tables: Tables
    ) -> tuple[Floats, Floats]:
        if benefit == "lump_sum":
            return exit_age, np.ones(exit_age.shape)
        rules, per_year, age = self.rules, self.rules.frequency, people.age
        start = np.maximum(exit_age, rules.retirement_age) if cause == "withdrawal" else exit_age
        guarantee = people.guarantee if cause == "pensioner" else rules.guarantee
        own = tables.ill if cause == "ill_health" else tables.retired
        couples = np.flatnonzero(rules.spouse_fraction * people.married)
        older = people.spouse_older[couples]

        # Dates run from the pension's start, and back from it for a spouse widowed before then.
        last = start.copy()
        if cause != "death" and not rules.annuity_factors:
            last = np.maximum(own.lifespan(age, start), start + guarantee)
        spouse = (age[couples] + older, exit_age[couples] + older)
        last[couples] = np.maximum(last[couples], tables.spouse.lifespan(*spouse) - older)
        waiting = np.floor(((start - exit_age)[couples].max(initial=0) + SAME_TIME) * per_year)
        count = np.arange(-waiting, np.ceil((last - start).max() * per_year) + 1)
        ages, started = start + count / per_year, count >= 0

        amount = (1 + rules.increases) ** np.maximum(count // per_year, 0)
        alive = np.zeros(tables.axes + ages.shape)
        if cause != "death":
            certain = (count < guarantee * per_year - SAME_TIME) | bool(rules.annuity_factors)
            alive += np.where(certain, 1.0, own.survival(age, start, ages))
        if cause == "withdrawal":
            deferment = np.minimum(ages, start)
            alive *= tables.before.survival(age, exit_age, deferment)
            amount = amount * np.exp(np.log1p(rules.revaluation) * (deferment - exit_age))
        if cause == "retirement" and rules.retirement_factors:
            factors = {rules.retirement_age: 1.0, **rules.retirement_factors}
            amount = amount * _interpolated("retirement_factors", factors, start, extend=True)

        instalment = 1 / per_year * started
        if rules.annuity_factors:
            price = _interpolated("annuity_factors", rules.annuity_factors, start, extend=False)
            instalment = price * (count == 0)
        if cause != "pensioner":
            cash = rules.lump_sum + rules.commutation * rules.commutation_factor
            instalment = instalment * (1 - rules.commutation) + cash * (count == 0)
        expected = alive * instalment
        spouse_alive = tables.spouse.survival(*spouse, ages[couples] + older)
        share = rules.spouse_fraction / per_year * people.married[couples]
        expected[..., couples, :] += share * (1 - alive[..., couples, :]) * spouse_alive
        return ages, amount * expected

    def _pay(self, people: People, t: Floats) -> Floats:
        """Final, or final-average, pay for an exit in `t` years."""
        level = self._scale._level(people.age + t, self.rules.average_years)
        return level * (people.salary / self._scale._level(people.age))

    def _career(self, people: People, served: Floats, revalued: Floats) -> Floats:
        """Average pay after `served` more years, revalued to `revalued` years from now."""
        rise, years = 1 + self.rules.career_revaluation, people.service + served
        coming = self._scale._earned(people.age, served, lambda _, stop: rise**-stop)
        total = (people.past_earnings + people.salary * coming) * rise**revalued
        return np.where(years > 0, total / years, 0.0)


def service_share(served: Floats, needed: Floats) -> Floats:
    """The share of a benefit that has been earned, if it is earned evenly over `needed` years."""
    return np.where(needed > 0, np.minimum(served / needed, 1), 1.0)


def _split(past: Floats, next_year: Floats, at_exit: Floats) -> Earned:
    return Earned(past, next_year - past, at_exit - past)


def _tiered(rates: float | Mapping[float, float], amount: Floats) -> Floats:
    """Each slice of an amount, times the rate of the tier that starts below it."""
    if not isinstance(rates, Mapping):
        return rates * amount
    total, before = np.zeros(amount.shape), 0.0
    for start, rate in sorted(rates.items()):
        total, before = total + (rate - before) * np.maximum(amount - start, 0), rate
    return total


def _interpolated(name: str, factors: Mapping[float, float], age: Floats, extend: bool) -> Floats:
    """Linear between the ages given; if `extend`, the last factor serves for later ages too."""
    ages, values = by_age(name, factors)
    outside = (age < ages[0] - SAME_TIME) | ((age > ages[-1] + SAME_TIME) & (not extend))
    refuse("a pension starts at age", age, outside, f"but {name} does not cover that age")
    return np.asarray(np.interp(age, ages, values))
