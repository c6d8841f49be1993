"""Graduated rates over a run of ages, and extending them to a whole table."""

from dataclasses import dataclass

import numpy as np
import polars as pl

from mortalitylab.errors import InputError
from mortalitylab.estimation.arrays import Floats, normal_score
from mortalitylab.graduation.options import CLOSING_AGE
from mortalitylab.mortality.table import LifeTable

_FORCE_AT_CLOSING = 1.0


@dataclass(frozen=True, eq=False)
class Curve:
    """The log of the force over each year of age from `first_age`, and where each comes from."""

    first_age: int
    log_mu: Floats
    std_error: Floats
    source: tuple[str, ...]

    def closed(self) -> "Curve":
        """Carried on to 120, where q is 1.

        The log force leaves the last age at the same level and slope, and bends to reach a force
        of 1 at 120. It never falls: from a falling end it starts flat, and above 1 it stays level.
        """
        span = CLOSING_AGE - (self.first_age + self.log_mu.size - 1)
        level = self.log_mu[-1]
        climb = max(np.log(_FORCE_AT_CLOSING) - level, 0)
        pace = max(level - self.log_mu[-2], 0) * span / climb if climb else 0
        along = np.arange(1, span) / span
        risen = 1 - (1 - along) ** pace if pace > 1 else pace * along + (1 - pace) * along**2
        return Curve(
            self.first_age,
            np.concatenate([self.log_mu, level + climb * risen, [np.inf]]),
            np.concatenate([self.std_error, np.full(span, self.std_error[-1])]),
            self.source + ("closing",) * span,
        )

    def above(self, standard: LifeTable) -> "Curve":
        """With younger ages from a standard table, whose force is scaled to meet the first age."""
        join = self.first_age - standard.start_age
        if join <= 0:
            return self
        q = np.asarray(standard.q)[: join + 1]
        if q.size <= join or not 0 < q[-1] < 1:
            raise InputError(
                f"graduation.below needs a q between 0 and 1 at age {self.first_age}, where it "
                f"joins; it covers ages {standard.start_age} to "
                f"{standard.start_age + len(standard.q) - 1}."
            )
        with np.errstate(divide="ignore"):
            log_mu = np.log(-np.log1p(-q))
        return Curve(
            standard.start_age,
            np.concatenate([log_mu[:-1] + self.log_mu[0] - log_mu[-1], self.log_mu]),
            np.concatenate([np.full(join, self.std_error[0]), self.std_error]),
            ("standard",) * join + self.source,
        )

    def to_frame(self) -> pl.DataFrame:
        """`age`, `q` with its 95% interval, and `source`."""
        margin = normal_score(0.95) * self.std_error
        with np.errstate(over="ignore"):
            q, low, high = -np.expm1(-np.exp(self.log_mu + np.outer([0, -1, 1], margin)))
        ages = self.first_age + np.arange(q.size)
        return pl.DataFrame(
            {"age": ages, "q": q, "q_low": low, "q_high": high, "source": self.source}
        )
