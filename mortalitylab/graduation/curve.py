"""Graduated rates over a run of ages, and extending them to a whole table."""

from dataclasses import dataclass

import numpy as np
import polars as pl

from mortalitylab.errors import InputError
from mortalitylab.estimation.arrays import normal_score
from mortalitylab.graduation.options import CLOSING_AGE, Closing
from mortalitylab.mortality.arrays import Floats, Indices
from mortalitylab.mortality.table import LifeTable

_FORCE_AT_CLOSING = 1.0
_TREND_YEARS = 10


@dataclass(frozen=True, eq=False)
class ForceCurve:
    """The log of the force over each year of age from `first_age`, and where each comes from."""

    first_age: int
    log_mu: Floats
    std_error: Floats
    source: tuple[str, ...]

    @classmethod
    def from_table(cls, table: LifeTable) -> "ForceCurve":
        """A table's rates before its first q of 1, and before 120."""
        q = table.q[(np.maximum.accumulate(table.q) < 1) & (table.ages < CLOSING_AGE)]
        if q.size < 2 or not q[-2:].all():
            raise InputError(f"graduation.standard must end in two rates above 0: {table!r}.")
        return cls(table.start_age, log_force(q), 0 * q, ("standard",) * q.size)

    def closed(self, rule: Closing = "bend", standard: LifeTable | None = None) -> "ForceCurve":
        """Carried on to 120, where q is 1. Only a standard table can make the rates fall."""
        last = self.first_age + self.log_mu.size - 1
        span, level, recent = CLOSING_AGE - last, self.log_mu[-1], self.log_mu[-_TREND_YEARS - 1 :]
        ahead = np.arange(1, span)
        if rule == "bend":
            later = _bend(level, level - recent[-2], span)
        elif rule == "standard" and standard:
            _check_join("standard", standard, last)
            own = ForceCurve.from_table(standard).closed().log_mu[last - standard.start_age : -1]
            later = own[1:] + level - own[0]
        elif rule == "kannisto" and recent.max() < 0:
            later = -np.logaddexp(0, -_straight(recent - np.log(-np.expm1(recent)), ahead))
        else:
            later = _straight(recent, ahead * (rule == "gompertz"))
        return ForceCurve(
            self.first_age,
            np.concatenate([self.log_mu, later, [np.inf]]),
            np.concatenate([self.std_error, np.full(span, self.std_error[-1])]),
            self.source + ("closing",) * span,
        )

    def above(self, standard: LifeTable) -> "ForceCurve":
        """Add younger ages from a standard table, whose force is scaled to meet the first age."""
        join = self.first_age - standard.start_age
        if join <= 0:
            return self
        _check_join("below", standard, self.first_age)
        log_mu = log_force(standard.q[: join + 1])
        return ForceCurve(
            standard.start_age,
            np.concatenate([log_mu[:-1] + self.log_mu[0] - log_mu[-1], self.log_mu]),
            np.concatenate([np.full(join, self.std_error[0]), self.std_error]),
            ("standard",) * join + self.source,
        )

    def to_frame(self) -> pl.DataFrame:
        """`age`, `q` with its 95% interval, and `source`."""
        ages = self.first_age + np.arange(self.log_mu.size)
        rates = with_interval(self.log_mu, self.std_error)
        return pl.DataFrame({"age": ages, **rates, "source": self.source})


def log_force(q: Floats) -> Floats:
    """The log of the force over a year."""
    with np.errstate(divide="ignore"):
        return np.log(-np.log1p(-q))


def rate(log_mu: Floats) -> Floats:
    """The q of a log force."""
    with np.errstate(over="ignore"):
        return -np.expm1(-np.exp(log_mu))


def with_interval(log_mu: Floats, std_error: Floats) -> dict[str, Floats]:
    """`q`, `q_low` and `q_high`, at 95%."""
    margin = normal_score(0.95) * std_error
    return {"q": rate(log_mu), "q_low": rate(log_mu - margin), "q_high": rate(log_mu + margin)}


def _bend(level: float, slope: float, span: int) -> Floats:
    """Leaves at the same level and slope, and bends to reach a force of 1 at 120."""
    climb = max(np.log(_FORCE_AT_CLOSING) - level, 0)
    pace = max(slope, 0) * span / climb if climb else 0
    along = np.arange(1, span) / span
    risen = 1 - (1 - along) ** pace if pace > 1 else pace * along + (1 - pace) * along**2
    return np.asarray(level + climb * risen)


def _straight(recent: Floats, ahead: Indices) -> Floats:
    return np.asarray(recent[-1] + ahead * max(recent[-1] - recent[0], 0) / (recent.size - 1))


def _check_join(key: str, standard: LifeTable, age: int) -> None:
    join = age - standard.start_age
    if not (
        0 <= join < standard.q.size and standard.q[join] > 0 and standard.q[: join + 1].max() < 1
    ):
        raise InputError(
            f"graduation.{key} needs a q between 0 and 1 at age {age}, where it joins; it covers "
            f"ages {standard.start_age} to {standard.ages[-1]}."
        )
