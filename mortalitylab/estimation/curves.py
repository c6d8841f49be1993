"""Estimated distributions of the lifetime: a step curve with a tail, and the ogive."""

from typing import Any, Literal

import numpy as np
import polars as pl
from numpy.typing import ArrayLike
from scipy.special import gamma, gammaincc

from mortalitylab import display
from mortalitylab.errors import InputError
from mortalitylab.estimation.arrays import non_negative
from mortalitylab.estimation.events import TIE_TOLERANCE, EventTable
from mortalitylab.estimation.survival import kaplan_meier, nelson_aalen
from mortalitylab.mortality.arrays import (
    Floats,
    Values,
    check_choice,
    number,
    numbers,
    plain,
    refuse,
)

_MOST_STEPS = 2000  # more could not be told apart in a chart


class SurvivalCurve:
    """The estimated distribution of the age at death, with its quantiles and moments.

    Parameters
    ----------
    lives
        The lives observed.
    estimator
        "kaplan_meier" or "nelson_aalen".
    from_age
        The age to which survival is taken as given.
    tail
        What happens to those who outlive the last observation. With "efron" they all die there.
        With "exponential" they die at a constant force (Brown, Hollander and Korwar). With an age,
        they all survive until it (Klein and Moeschberger). With no tail, asking about later ages is
        an error.
    """

    def __init__(
        self,
        lives: EventTable,
        *,
        estimator: Literal["kaplan_meier", "nelson_aalen"] = "kaplan_meier",
        from_age: float = 0,
        tail: Literal["efron", "exponential"] | float | None = None,
    ) -> None:
        check_choice("estimator", estimator, ("kaplan_meier", "nelson_aalen"))
        curve = (kaplan_meier if estimator == "kaplan_meier" else nelson_aalen)(
            lives, from_age=from_age
        )
        self._last = float(lives.age[-1])
        if from_age >= self._last:
            raise InputError(f"Nobody was observed after from_age, {from_age:g}.")
        self._ages = np.append(from_age, curve["age"])
        column = "km" if estimator == "kaplan_meier" else "survival"
        self._steps = curve.select(
            "age", "at_risk", "events", survival=column, low=f"{column}_low", high=f"{column}_high"
        )
        self._title = estimator.title().replace("_", "-")
        self._levels = np.append(1.0, curve[column])
        left = self._levels[-1]
        self._decay = None  # the force after the last observation
        if tail == "exponential" and left > 0:
            self._decay = -np.log(left) / (self._last - from_age)
        elif tail not in (None, "exponential"):
            end = self._last if tail == "efron" else number("tail", tail, at_least=self._last)
            self._ages, self._levels = np.append(self._ages, end), np.append(self._levels, 0)
        self._known = np.inf if self._decay or not self._levels[-1] else self._last

    def survival(self, age: ArrayLike) -> Values:
        """The probability of living beyond an age.

        Parameters
        ----------
        age
            One exact age, or an array of them.

        Returns
        -------
        float or numpy.ndarray
            The probability at each age.
        """
        ages = self._within("age", numbers("age", age, at_least=0))
        steps = self._levels[np.searchsorted(self._ages[1:], ages + TIE_TOLERANCE)]
        return plain(steps * np.exp(-(self._decay or 0) * np.maximum(ages - self._last, 0)))

    def quantile(self, p: ArrayLike) -> Values:
        """The first age by which the probability of death reaches `p`.

        Parameters
        ----------
        p
            One probability, or an array of them; 0.5 gives the median.

        Returns
        -------
        float or numpy.ndarray
            The age for each probability.
        """
        alive = 1 - numbers("p", p, at_least=0, at_most=1)
        step = np.searchsorted(-self._levels, -alive - 1e-12)
        with np.errstate(all="ignore"):
            later = self._last + np.log(self._levels[-1] / alive) / (self._decay or 0)
        ages = np.where(step < self._ages.size, self._ages.take(step, mode="clip"), later)
        return plain(self._within("the quantile", ages))

    def moment(self, order: float = 1, *, limit: float = np.inf) -> float:
        """A moment of the age at death, about 0.

        Parameters
        ----------
        order
            The power to which the age is raised.
        limit
            An age at which anyone still alive is counted as dying.

        Returns
        -------
        float
            The mean of min(age at death, limit) to that power.
        """
        power = number("order", order, above=0)
        end = self._within("limit", np.array(number("limit", limit, at_least=0, infinite=True)))
        top = self._last if self._levels[-1] else self._ages[-1]
        edges = np.minimum(np.append(self._ages, top), end) ** power
        total = edges[0] + self._levels @ np.diff(edges)
        if self._decay and end > top:
            share = -np.diff(gammaincc(power, self._decay * np.array([top, end])))[0]
            scale = gamma(power + 1) / self._decay**power * np.exp(self._decay * top)
            total += self._levels[-1] * scale * share
        return float(total)

    def mean(self, *, limit: float = np.inf) -> float:
        """The mean age at death.

        Parameters
        ----------
        limit
            An age at which anyone still alive is counted as dying, for a restricted mean.

        Returns
        -------
        float
            The mean of min(age at death, limit).
        """
        return self.moment(1, limit=limit)

    def plot(self) -> Any:
        """Draw the survival curve as far as the last observation, with its 95% interval.

        Returns
        -------
        plotly.graph_objects.Figure
            The chart.
        """
        first = {"age": self._ages[:1], "survival": 1.0, "low": 1.0, "high": 1.0}
        steps = pl.concat([pl.DataFrame(first), self._steps.select(*first)])
        drawn = steps.gather_every(1 + steps.height // _MOST_STEPS)
        age, survival, low, high = pl.concat([drawn, steps[-1].with_columns(age=self._last)])
        traces = [
            display.band(age, low, high, steps=True),
            display.line(age, survival, self._title, steps=True),
        ]
        return display.figure(display.chart(traces, x="Age", y="Survival"))

    def _repr_html_(self) -> str:
        return display.html_table(self._steps.to_dict(), f"{self._title}, with 95% limits")

    def _within(self, name: str, ages: Floats) -> Floats:
        reason = f"is past the last observation, {self._last:g}: choose a tail"
        refuse(name, ages, ages > self._known + TIE_TOLERANCE, reason)
        return ages


class Ogive:
    """The distribution of grouped lifetimes, with deaths spread evenly within each group.

    Parameters
    ----------
    boundaries
        The rising ages that bound the groups. There is one more of them than there are groups.
    counts
        The deaths in each group. No life may be censored or truncated.
    """

    def __init__(self, boundaries: ArrayLike, counts: ArrayLike) -> None:
        (self._edges,), (sizes,) = non_negative(boundaries=boundaries), non_negative(counts=counts)
        if self._edges.size != sizes.size + 1 or (np.diff(self._edges) <= 0).any():
            raise InputError("boundaries must rise, and be one more than the counts.")
        if not sizes.any():
            raise InputError("There are no lifetimes.")
        self._size, self._shares = sizes.sum(), sizes / sizes.sum()

    def survival(self, age: ArrayLike) -> Values:
        """The probability of living beyond an age.

        Parameters
        ----------
        age
            One exact age, or an array of them.

        Returns
        -------
        float or numpy.ndarray
            The probability at each age.
        """
        return plain(self._scores(age, "survival") @ self._shares)

    def density(self, age: ArrayLike) -> Values:
        """The probability density of the age at death, which is the histogram.

        Parameters
        ----------
        age
            One exact age, or an array of them. A boundary belongs to the group below it.

        Returns
        -------
        float or numpy.ndarray
            The density at each age.
        """
        return plain(self._scores(age, "density") @ self._shares)

    def std_error(self, age: ArrayLike, of: Literal["survival", "density"] = "survival") -> Values:
        """The multinomial standard error of the survival probability or of the density.

        Parameters
        ----------
        age
            One exact age, or an array of them.
        of
            "survival" or "density".

        Returns
        -------
        float or numpy.ndarray
            The standard error at each age.
        """
        check_choice("of", of, ("survival", "density"))
        scores = self._scores(age, of)
        spread = (scores - (scores @ self._shares)[..., None]) ** 2 @ self._shares
        return plain(np.sqrt(spread / self._size))

    def quantile(self, p: ArrayLike) -> Values:
        """The first age by which the probability of death reaches `p`.

        Parameters
        ----------
        p
            One probability, or an array of them; 0.5 gives the median.

        Returns
        -------
        float or numpy.ndarray
            The age for each probability.
        """
        chance, held = numbers("p", p, at_least=0, at_most=1), np.flatnonzero(self._shares)
        reached = np.cumsum(self._shares)
        group = held.take(np.searchsorted(reached[held], chance - 1e-12), mode="clip")
        short = (reached[group] - chance) / self._shares[group]
        return plain(self._edges[group + 1] - short * np.diff(self._edges)[group])

    def moment(self, order: float = 1, *, limit: float = np.inf) -> float:
        """A moment of the age at death, about 0.

        Parameters
        ----------
        order
            The power to which the age is raised.
        limit
            An age at which anyone still alive is counted as dying.

        Returns
        -------
        float
            The mean of min(age at death, limit) to that power.
        """
        power, end = number("order", order, above=0), number("limit", limit, infinite=True)
        edges = np.minimum(self._edges, end)
        below = np.diff(edges ** (power + 1)) / (power + 1) / np.diff(self._edges)
        return float(below @ self._shares + edges[-1] ** power * self.survival(edges[-1]))

    def mean(self, *, limit: float = np.inf) -> float:
        """The mean age at death.

        Parameters
        ----------
        limit
            An age at which anyone still alive is counted as dying, for a restricted mean.

        Returns
        -------
        float
            The mean of min(age at death, limit).
        """
        return self.moment(1, limit=limit)

    def plot(self) -> Any:
        """Draw the survival curve.

        Returns
        -------
        plotly.graph_objects.Figure
            The chart.
        """
        curve = display.line(self._edges, np.asarray(self.survival(self._edges)))
        return display.figure(display.chart([curve], x="Age", y="Survival"))

    def _repr_html_(self) -> str:
        rows = {"age": self._edges, "survival": np.asarray(self.survival(self._edges))}
        return display.html_table(rows, f"The ogive of {self._size:,.0f} lifetimes")

    def _scores(self, age: ArrayLike, of: str) -> Floats:
        """What one life in each group adds to the estimate."""
        ages, widths = numbers("age", age, at_least=0)[..., None], np.diff(self._edges)
        above = (self._edges[1:] - ages) / widths
        return np.clip(above, 0, 1) if of == "survival" else ((above >= 0) & (above < 1)) / widths
