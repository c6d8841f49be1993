"""What a defined-benefit scheme pays: the pension earned, and the payments that follow an exit."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from mortalitylab.mortality.arrays import SAME_TIME, ArrayMap, Floats, refuse
from mortalitylab.valuation.interest import Discounting
from mortalitylab.valuation.pensions.dates import Dates, Leaving, Term, by_anniversary, inverse
from mortalitylab.valuation.pensions.engine import Earned
from mortalitylab.valuation.pensions.indexation import Index
from mortalitylab.valuation.pensions.membership import Mortality, People, Tables
from mortalitylab.valuation.pensions.rules import PensionRules
from mortalitylab.valuation.pensions.salaries import SalaryScale
from mortalitylab.valuation.states.intensities import by_age

_IN_PAYMENT = ("pensioner", "dependant")


@dataclass(frozen=True, eq=False)
class PensionBenefits:
    rules: PensionRules
    inflation: Discounting | None = None
    next_increase: float | None = None
    coming_years: float = 1.0  # the service that the normal cost pays for

    @property
    def frequency(self) -> int:
        return self.rules.frequency

    @property
    def paid_on(self) -> dict[str, list[str]]:
        return {
            **{cause: ["pension"] for cause in ("retirement", "ill_health", *_IN_PAYMENT)},
            "withdrawal": ["vested" if self.rules.vesting else "pension"],
            "death": ["pension", *(["lump_sum"] if self.rules.death_lump_sum else [])],
        }

    @cached_property
    def increases(self) -> Index:
        return Index(self.rules.increases, self.inflation)

    @cached_property
    def revaluation(self) -> Index:
        return Index(self.rules.revaluation, self.inflation)

    @cached_property
    def _scale(self) -> SalaryScale:
        return SalaryScale(self.rules.salary_scale, growth=self.rules.salary_growth)

    def earned(self, people: People, exit_age: Floats) -> dict[str, Earned]:
        rules, t = self.rules, np.maximum(exit_age - people.age, 0)
        times = (0 * people.age, np.minimum(t, self.coming_years), t)
        served = [u * people.accruing for u in times]
        paid_at = (
            [exit_age] if rules.method == "projected_unit" else [people.age + u for u in times]
        )

        def pay(years: int) -> list[Floats]:
            return [self.pay(people, age, years) for age in paid_at] * (3 // len(paid_at))

        if rules.pay == "final":
            averages = pay(rules.average_years)
        else:
            until = [t] * 3 if rules.method == "projected_unit" else times
            averages = [self._career(people, *each) for each in zip(served, until, strict=True)]
        weights, before = rules.service_weights or 1.0, people.earlier_service
        pensions = [
            _tiered(rules.accrual or 0.0, average)
            * (
                people.accrual
                * (_tiered(weights, before + people.service + u) - _tiered(weights, before))
            )
            for u, average in zip(served, averages, strict=True)
        ]
        earned = {"pension": _split(*pensions)}
        if rules.vesting:
            vested = people.total_service + t >= rules.vesting - SAME_TIME
            earned["vested"] = _split(*(pension * vested for pension in pensions))
        if rules.death_lump_sum:
            shares = (service_share(people.service + u, people.total_service + t) for u in served)
            sums = (rules.death_lump_sum * a * b for a, b in zip(shares, pay(1), strict=True))
            earned["lump_sum"] = _split(*sums)
        return earned

    def pay(self, people: People, age: Floats, years: int = 1) -> Floats:
        """The average pay in the `years` that end at an age."""
        if self.rules.salary_rises == "stepped":
            level = self._scale._stepped(people.age, np.maximum(age - people.age, 0), years)
        else:
            level = self._scale._level(age, years)
        return level * (people.salary / self._scale._level(people.age))

    def pay_until(self, age: Floats, t: Floats, log_discount: ArrayMap) -> Floats:
        def discount(start: Floats, stop: Floats) -> Floats:
            return np.exp(log_discount((start + stop) / 2))

        return self._scale._earned(age, t, discount, self.rules.salary_rises)

    def payments(
        self, lives: People, leavings: Sequence[Leaving], tables: Tables
    ) -> Iterator[tuple[Dates, list[Term]]]:
        is_married = bool(lives.spouse_share.any())
        for origin, together in by_anniversary(leavings):
            dates = self._dates(lives, origin, together, tables)
            level, spouse, terms = self._level(dates), None, list[Term]()
            if is_married:
                spouse = dates.survival(tables.spouse, lives.age, lives.spouse_older)
            for leaving in together:
                terms += self._after(leaving, lives, dates, level, spouse, tables)
            yield dates, terms

    def _dates(
        self, lives: People, origin: Floats, leavings: list[Leaving], tables: Tables
    ) -> Dates:
        """They run from the first pension's start, and back from it for a spouse widowed before."""
        age, older, last, waiting = lives.age, lives.spouse_older, 0.0, 0.0
        for leaving in leavings:
            start, ends = leaving.start[:, -1:], [leaving.start[:, -1:]]
            if leaving.cause != "death" and not self.rules.annuity_factors:
                ends.append(start + self._guarantee(leaving, lives))
                ends.append(_own(leaving, tables).lifespan(age, np.maximum(start, age)))
            if lives.spouse_share.any():
                left = np.maximum(leaving.age[:, -1:], age)
                ends.append(tables.spouse.lifespan(age + older, left + older) - older)
                waiting = max(waiting, (origin - leaving.age).max())
            last = max(last, *((end - origin).max() for end in ends))
        back = int((waiting + SAME_TIME) * self.frequency)
        count = np.arange(-back, int(np.ceil(last * self.frequency)) + 1)
        return Dates(age, origin, count, self.frequency)

    def _level(self, dates: Dates) -> Floats:
        """On each date, an index of the pension in payment."""
        if self.next_increase is None:
            years = np.maximum(dates.count // self.frequency, 0)
            return self.increases.yearly(dates.wait + np.arange(years[-1] + 1))[:, years]
        passed = (dates.t + (1 + SAME_TIME - self.next_increase)).astype(np.intp)
        return self.increases.yearly(self.next_increase + np.arange(-1, passed.max()))[passed]

    def _after(
        self,
        leaving: Leaving,
        lives: People,
        dates: Dates,
        level: Floats,
        spouse: Floats | None,
        tables: Tables,
    ) -> Iterator[Term]:
        """What is paid after some exits. `spouse` is a spouse's survival from now to each date."""
        rules, cause, age, instalment = self.rules, leaving.cause, lives.age, 1 / self.frequency
        benefit, start, starts = self.paid_on[cause][0], leaving.start, dates.place(leaving.start)
        since = np.arange(len(dates.count)) - starts[:, None]
        amount, widows = 1 / level[:, starts], np.zeros(1)
        if spouse is not None:
            now = age + lives.spouse_older
            left = tables.spouse.survival(now, now, leaving.age + lives.spouse_older)
            widows = instalment * inverse(left)
        if cause == "death":
            if rules.death_lump_sum:
                yield from dates.terms("lump_sum", False, leaving, (level, amount, since == 0))
            if spouse is not None:
                part = (spouse * level, amount * widows, since >= 0)
                yield from dates.terms(benefit, True, leaving, part)
            return

        reached = np.ones(1)
        if cause == "withdrawal":
            reached = tables.before.survival(age, np.maximum(leaving.age, age), start)
            years = np.maximum(start - leaving.age, 0)
            amount = amount * self.revaluation.rise(leaving.age - age, start - age, years)
            if spouse is not None:
                yield from self._widowed_early(leaving, dates, spouse, widows, tables.before)
        if cause == "retirement" and rules.retirement_factors:
            factors = {rules.due_age: 1.0, **rules.retirement_factors}
            amount = amount * _interpolated("retirement_factors", factors, start, extend=True)
        kept, cash = 1.0, 0.0
        if cause not in _IN_PAYMENT:
            kept = 1 - rules.commutation
            cash = rules.lump_sum + rules.commutation * rules.commutation_factor
        if rules.annuity_factors:
            price = _interpolated("annuity_factors", rules.annuity_factors, start, extend=False)
            whole = amount * reached * (kept * price + cash)
            yield from dates.terms(benefit, False, leaving, (level, whole, since == 0))
            return

        # The first instalment is as certain as a guaranteed one.
        after = since >= max(self._guarantee(leaving, lives) * self.frequency - SAME_TIME, 1)
        certain = (since >= 0) & ~after
        alive = dates.survival(_own(leaving, tables), np.maximum(start[:, :1], age))
        lasting = amount * reached * inverse(alive[..., starts])
        alive = alive * level
        yield from dates.terms(
            benefit,
            False,
            leaving,
            (level, amount * reached, certain * kept * instalment + cash * (since == 0)),
            (alive, lasting * kept * instalment, after),
        )
        if spouse is not None:
            paid = spouse * level
            yield from dates.terms(
                benefit,
                True,
                leaving,
                (paid, amount * widows, after),
                (spouse * alive, -lasting * widows, after),
                (paid, amount * widows * (1 - reached), certain & (cause == "withdrawal")),
            )

    def _widowed_early(
        self, leaving: Leaving, dates: Dates, spouse: Floats, widows: Floats, table: Mortality
    ) -> Iterator[Term]:
        """The spouse's pension from a death in deferment until the member's would have started."""
        count = int(dates.place(leaving.start).max())
        if count <= 0:
            return
        dates = Dates(dates.age, dates.origin, dates.count[:count], dates.per_year)
        age, left, index = dates.age, leaving.age, self.revaluation
        since = np.maximum(left[:, :1], age)
        alive, stayed = dates.survival(table, since), table.survival(age, since, left)
        paid, pattern = spouse[..., :count], (dates.ages > left.min(axis=0)[:, None]) * 1.0
        if index.is_steady:
            paid = paid * index.since_now(dates.t)
            widows = widows / index.since_now(np.maximum(left - age, 0))
        else:
            years = np.maximum(dates.ages - left[..., None], 0)
            pattern = pattern * index.rise((left - age)[..., None], dates.t[:, None], years)
        benefit, weight = self.paid_on["withdrawal"][0], leaving.chance * widows
        for curve, scale in ((paid, weight), (paid * alive, -weight * inverse(stayed))):
            yield Term(benefit, True, leaving.columns, slice(count), curve, scale, pattern)

    def _guarantee(self, leaving: Leaving, lives: People) -> float:
        return (
            float(lives.guarantee.max()) if leaving.cause in _IN_PAYMENT else self.rules.guarantee
        )

    def _career(self, people: People, served: Floats, revalued: Floats) -> Floats:
        """Average pay after `served` more years, revalued to `revalued` years from now."""
        level, rises = (
            Index(self.rules.career_revaluation, self.inflation).compounded,
            self.rules.salary_rises,
        )
        coming = self._scale._earned(people.age, served, lambda _, stop: 1 / level(stop), rises)
        total = (people.past_earnings + people.salary * coming) * level(revalued)
        years = people.service + served
        return np.where(years > 0, total / years, 0.0)


def _own(leaving: Leaving, tables: Tables) -> Mortality:
    return {"ill_health": tables.ill, "dependant": tables.dependant}.get(
        leaving.cause, tables.retired
    )


def service_share(served: Floats, needed: Floats) -> Floats:
    """The share of a benefit that has been earned, if it is earned evenly over `needed` years."""
    return np.where(needed > 0, np.minimum(served / needed, 1), 1.0)


def _split(past: Floats, next_year: Floats, at_exit: Floats) -> Earned:
    return Earned(np.broadcast_to(past, at_exit.shape), next_year - past, at_exit - past)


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
