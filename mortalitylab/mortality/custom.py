"""Models from a user's own force or survival function."""

import math
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
from numpy.polynomial.polynomial import polyval
from numpy.typing import ArrayLike

from mortalitylab.errors import InputError
from mortalitylab.mortality.arrays import Floats, number, numbers, on_arrays, refuse
from mortalitylab.mortality.model import MortalityModel
from mortalitylab.mortality.numerics.quadrature import OpenIntegral

_OMEGA_HINT = "(if all have died by some age, give it as omega)"


class _FromFunction(MortalityModel):
    omega: float
    _function: Callable[[Any], Any]
    _jumps: Floats

    def __init__(
        self, function: Callable[[Any], Any], start_age: float, omega: float, breaks: ArrayLike
    ) -> None:
        if not callable(function):
            raise InputError(f"{type(self).__name__} takes a function of age, not {function!r}")
        first = number("start_age", start_age, at_least=0)
        vars(self).update(
            start_age=first,
            omega=number("omega", omega, above=first, infinite=True),
            _function=function,
            _jumps=np.sort(numbers("breaks", breaks), axis=None),
        )

    def __repr__(self) -> str:
        return f"{type(self).__name__}(ages {self.start_age:g} to {self.omega:g})"

    @property
    def _last_age(self) -> float:
        """The function is not called at omega itself, where a force may be infinite."""
        return self.omega * (1 - 1e-14)

    def _omega(self, selected_at: Floats) -> Floats:
        return np.array(self.omega)

    def _breaks(self, selected_at: Floats, start: float, stop: float) -> Floats:
        return np.append(super()._breaks(selected_at, start, stop), self._jumps)


class FromForce(_FromFunction):
    """A model from any force of mortality, which is integrated numerically.

    Parameters
    ----------
    force
        A function of age that gives the force of mortality.
    start_age
        The first age at which the function holds.
    omega
        The age by which all have died, if there is one.
    breaks
        Any ages, other than whole ones, at which the force jumps.

    Examples
    --------
    >>> import mortalitylab as ml
    >>> round(ml.FromForce(lambda age: 0.02).life(40).expectation(), 6)
    50.0
    """

    _integral: OpenIntegral

    def __init__(
        self,
        force: Callable[[Any], Any],
        *,
        start_age: float = 0,
        omega: float = math.inf,
        breaks: ArrayLike = (),
    ) -> None:
        super().__init__(force, start_age, omega, breaks)
        integral = OpenIntegral(self._checked, self.start_age, self._last_age, self._jumps, 1500)
        vars(self).update(_integral=integral)

    def _checked(self, age: Floats) -> Floats:
        force = on_arrays("force", self._function, age)
        refuse("the force at age", age, force < 0, f"is negative {_OMEGA_HINT}")
        return force

    def _force(self, age: Floats, selected_at: Floats) -> Floats:
        return self._checked(np.minimum(age, self._last_age))

    def _hazard(self, age: Floats, t: Floats, selected_at: Floats) -> Floats:
        later = self._integral.until(age + t)
        return np.where(np.isinf(later), np.inf, later - self._integral.until(age))


class GompertzMakeham(FromForce):
    """The GM(r, s) law, whose force of mortality is polynomial(x) + exp(exponent(x)).

    Parameters
    ----------
    polynomial
        The r coefficients of the first polynomial in age, starting with the constant.
    exponent
        The s coefficients of the polynomial in the exponent, starting with the constant.
    start_age
        The first age at which the law holds.
    """

    _given: tuple[list[float], list[float]]

    def __init__(self, polynomial: ArrayLike, exponent: ArrayLike, *, start_age: float = 0) -> None:
        outer, inner = numbers("polynomial", polynomial), numbers("exponent", exponent)
        super().__init__(partial(_gm_force, outer.ravel(), inner.ravel()), start_age=start_age)
        vars(self).update(_given=(outer.ravel().tolist(), inner.ravel().tolist()))

    def __repr__(self) -> str:
        return f"GompertzMakeham{self._given}"


def _gm_force(polynomial: Floats, exponent: Floats, age: Floats) -> Floats:
    force = np.zeros(np.shape(age))
    if len(polynomial):
        force += polyval(age, polynomial)
    if len(exponent):
        force += np.exp(polyval(age, exponent))
    return force


class FromSurvival(_FromFunction):
    """A model from any survival function. Its force is found by numerical differentiation.

    Parameters
    ----------
    survival
        A function of age that gives the survivors, on any radix.
    start_age
        The first age at which the function holds.
    omega
        The age by which all have died, if there is one.
    breaks
        Any ages, other than whole ones, at which the slope of the function jumps.

    Examples
    --------
    >>> import mortalitylab as ml
    >>> model = ml.FromSurvival(lambda age: 100 - age, omega=100)
    >>> round(model.life(60).survival(10), 6)
    0.75
    """

    def __init__(
        self,
        survival: Callable[[Any], Any],
        *,
        start_age: float = 0,
        omega: float = math.inf,
        breaks: ArrayLike = (),
    ) -> None:
        super().__init__(survival, start_age, omega, breaks)
        ages = np.linspace(self.start_age, min(self.omega, self.start_age + 120), 481)
        alive = self._survivors(ages)
        refuse("survival at age", ages[:1], alive[:1] == 0, "must be above 0")
        refuse("survival at age", ages[1:], np.diff(alive) > 1e-12 * alive[0], "is rising")

    def _survivors(self, age: Floats) -> Floats:
        alive = on_arrays("survival", self._function, np.minimum(age, self._last_age))
        refuse("survival at age", age, alive < -1e-12, f"is negative {_OMEGA_HINT}")
        return np.where(age > self._last_age, 0.0, np.maximum(alive, 0))

    def _hazard(self, age: Floats, t: Floats, selected_at: Floats) -> Floats:
        later = self._survivors(age + t)
        hazard = np.where(later > 0, -np.log(later / self._survivors(age)), np.inf)
        refuse("survival at age", age + t, hazard < -1e-9, "is rising")
        return hazard

    def _force(self, age: Floats, selected_at: Floats) -> Floats:
        # A one-sided difference of the fourth order, turned away from the next corner.
        corners = np.append(self._jumps, self.omega)
        following = np.minimum(np.searchsorted(corners, age, side="right"), len(corners) - 1)
        room = np.minimum(corners[following], np.floor(age) + 1) - age
        step = np.clip((self.omega - age) / 500, 1e-13, 1e-3)
        step = np.where((room > 4 * step) | (age - 4 * step < self.start_age), step, -step)
        alive = self._survivors(age)
        logs = [np.log(self._survivors(age + k * step) / alive) for k in range(1, 5)]
        return np.asarray(-(48 * logs[0] - 36 * logs[1] + 16 * logs[2] - 3 * logs[3]) / (12 * step))
