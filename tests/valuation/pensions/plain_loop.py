"""One member's pension in one tranche, valued a payment at a time with nothing from the library.

Members leave service only on birthdays, so the chance of each exit is a plain product.
"""

import math
from dataclasses import dataclass, field
from functools import cache

Q = {age: min(1.0, 0.0004 + 3e-5 * 1.1**age) for age in range(15, 111)}
WORKING_Q = {age: q if q == 1 else 0.7 * q for age, q in Q.items()}
SPOUSE_Q = {age: q if q == 1 else 0.5 * q for age, q in Q.items()}
FORWARD_INFLATION = [0.045, 0.035, 0.02, -0.01, 0.015, 0.03, 0.06, 0.028]
SEGMENTS = [0.0475, 0.05, 0.057]


def alive(rates, start, stop):
    def survivors(age):
        whole = math.floor(age)
        return math.prod(1 - rates.get(x, 1) for x in range(15, whole)) * (
            1 - (age - whole) * rates.get(whole, 1)
        )

    return survivors(stop) / survivors(start) if stop > start else 1.0


@cache
def prices(t):
    if t < 0:
        return (1 + FORWARD_INFLATION[0]) ** t
    *early, last = FORWARD_INFLATION
    level = math.prod((1 + f) ** min(max(t - year, 0), 1) for year, f in enumerate(early))
    return level * (1 + last) ** max(t - len(early), 0)


def discount(t):
    return (1 + SEGMENTS[(t > 5 - 1e-9) + (t > 20 - 1e-9)]) ** -t


def rise(rule, start, stop):
    years = stop - start
    if not isinstance(rule, dict):
        return (1 + rule) ** years
    low, high = ((1 + rule.get(k, limit)) ** years for k, limit in (("floor", -1), ("cap", 9)))
    return min(max(prices(stop) / prices(start), low), high)


@dataclass
class Loop:
    age: float
    retirement_age: float = 65
    increases: object = 0.0
    revaluation: object = 0.0
    guarantee: float = 0
    spouse_fraction: float = 0
    spouse_older: float = -3
    next_increase: float | None = None
    frequency: int = 4
    flows: list = field(default_factory=list)

    @property
    def value(self):
        return sum(amount * discount(t) for t, amount in self.flows)

    def pay(self, pension, left, start, *, is_dead=False):
        """A pension from the age `start`, for a member who left service at `left`."""
        for k in range(-50 * self.frequency, 100 * self.frequency):
            age = start + k / self.frequency
            if not left - 1e-9 < age < 125:
                continue
            t, begins = age - self.age, start - self.age
            amount = pension * rise(self.revaluation, left - self.age, min(t, begins) + 1e-300)
            first = begins + 1 if self.next_increase is None else self.next_increase
            for date in (first + year for year in range(125)):
                if begins + 1e-9 < date < t + 1e-9:
                    amount *= rise(self.increases, date - 1, date)
            own = 0 if is_dead else alive(WORKING_Q, left, min(age, start))
            if k >= self.guarantee * self.frequency:
                own *= alive(Q, start, age)
            spouse = alive(SPOUSE_Q, left + self.spouse_older, age + self.spouse_older)
            paid = own * (k >= 0) + self.spouse_fraction * (1 - own) * spouse
            self.flows.append((t, amount * paid / self.frequency))
        return self

    def pensioner(self, pension):
        return self.pay(pension, self.age, self.age)

    def deferred(self, pension):
        return self.pay(pension, self.age, max(self.age, self.retirement_age))

    def active(self, earned, growth, withdrawals, deaths):
        """`earned` is the pension on today's pay; the shares leave on reaching each age."""
        serving = 1.0
        for age in range(math.ceil(self.age), self.retirement_age):
            pension = serving * earned * (1 + growth) ** (age - self.age)
            if age in withdrawals:
                self.pay(pension * withdrawals[age], age, self.retirement_age)
            if age in deaths:
                self.pay(pension * deaths[age], age, age, is_dead=True)
            serving *= 1 - withdrawals.get(age, 0) - deaths.get(age, 0)
        last = max(self.age, self.retirement_age)
        return self.pay(serving * earned * (1 + growth) ** (last - self.age), last, last)
