"""Two lives whose deaths depend on each other."""

from collections.abc import Callable

import numpy as np

from mortalitylab.errors import ConvergenceError, InputError
from mortalitylab.mortality.arrays import number
from mortalitylab.valuation.states.intensities import Instant, Intensity, Older, Rates, read_rates
from mortalitylab.valuation.states.models import MultiState

OfBoth = Callable[[float, float], float]


def couple(
    first: Rates,
    second: Rates,
    *,
    age_difference: float = 0,
    first_widowed: Rates | None = None,
    second_widowed: Rates | None = None,
    shock: Rates = 0,
) -> MultiState:
    """A model of two lives whose mortality depends on whether the other is alive.

    Parameters
    ----------
    first, second
        The mortality of each life while both are alive, in any form that `MultiState` takes.
    age_difference
        The second life's age less the first life's.
    first_widowed, second_widowed
        The mortality of each life from the moment of the other's death. By default it is unchanged.
    shock
        A further force, the common shock, that kills whoever is alive.

    Returns
    -------
    MultiState
        Its states are "both", "first" (alone), "second" (alone) and "neither". Its ages are those
        of the first life.
    """
    years = number("age_difference", age_difference)

    def older(rates: Rates) -> list[Intensity]:
        parts = read_rates("the second life's mortality", rates)
        forces = [part for part in parts if not isinstance(part, Instant)]
        if len(forces) < len(parts):
            raise InputError("the second life's mortality must be a force, not an Instant")
        return [Older(force, years) for force in forces]

    common = read_rates("shock", shock)
    alone = read_rates(
        "the first life's mortality", first if first_widowed is None else first_widowed
    )
    return MultiState(
        {
            ("both", "first"): older(second),
            ("both", "second"): first,
            ("both", "neither"): common,
            ("first", "neither"): [*alone, *common],
            ("second", "neither"): [
                *older(second if second_widowed is None else second_widowed),
                *common,
            ],
        }
    )


class JointLifetimes:
    """Two dependent future lifetimes, s and t, given by their joint density.

    Parameters
    ----------
    density
        A function of s and t, which must integrate to 1.
    limits
        The longest that each lifetime can be.
    """

    def __init__(self, density: OfBoth, *, limits: tuple[float, float] = (np.inf, np.inf)) -> None:
        self._density = density
        self._limits = [number("limits", limit, above=0, infinite=True) for limit in limits]
        if abs((total := self.expectation(lambda s, t: 1)) - 1) > 1e-6:
            raise InputError(f"density integrates to {total:.9g} within the limits, not to 1")

    def survival(self, s: float, t: float) -> float:
        """The joint survival function.

        Parameters
        ----------
        s, t
            The years that the first life and the second life must each survive.

        Returns
        -------
        float
        """
        return self._integral(
            lambda s, t: 1, number("s", s, at_least=0), number("t", t, at_least=0)
        )

    def expectation(self, function: OfBoth) -> float:
        """The mean of a function of the two lifetimes.

        Parameters
        ----------
        function
            A function of s and t. For example, `min` gives the time to the first death.

        Returns
        -------
        float
        """
        return self._integral(function, 0, 0)

    def covariance(self, one: OfBoth, other: OfBoth) -> float:
        """The covariance of two functions of the lifetimes.

        Parameters
        ----------
        one, other
            Functions of s and t.

        Returns
        -------
        float
        """
        mean, other_mean = self.expectation(one), self.expectation(other)
        return self.expectation(lambda s, t: (one(s, t) - mean) * (other(s, t) - other_mean))

    def _integral(self, function: OfBoth, first: float, second: float) -> float:
        from scipy.integrate import dblquad

        def weighted(t: float, s: float) -> float:
            if (density := self._density(s, t)) < 0:
                raise InputError(f"density at ({s:g}, {t:g}) is negative")
            return density * function(s, t)

        last, end = self._limits
        first, second = min(first, last), min(second, end)

        def tie(s: float) -> float:
            return min(max(s, second), end)

        # Most functions of two lives have a corner where the deaths are simultaneous.
        parts = [dblquad(weighted, first, last, *side) for side in ((second, tie), (tie, end))]
        total, error = np.sum(parts, axis=0)
        if not error <= 1e-6 * max(abs(total), 1):
            raise ConvergenceError("the integral over the joint density did not converge")
        return float(total)
