"""Laws of mortality with a closed form."""

import math
from dataclasses import dataclass

import numpy as np

from mortalitylab.errors import InputError
from mortalitylab.mortality.arrays import Floats, number
from mortalitylab.mortality.model import MortalityModel


@dataclass(frozen=True)
class Makeham(MortalityModel):
    """Makeham's law, whose force of mortality is mu(x) = A + B c^x.

    Parameters
    ----------
    A
        The part of the force that does not depend on age. If A + B is negative, the law starts at
        the age at which the force reaches 0.
    B
        The part that depends on age, as it stands at age 0.
    c
        The factor by which that part grows with each year of age.

    Examples
    --------
    >>> import mortalitylab as ml
    >>> round(ml.Makeham(0.00022, 2.7e-6, 1.124).life(65).death_probability(1), 6)
    0.005915
    """

    A: float
    B: float
    c: float

    def __post_init__(self) -> None:
        A, B, c = number("A", self.A), number("B", self.B, at_least=0), number("c", self.c, above=0)
        if A < 0 and (B == 0 or c <= 1):
            raise InputError(f"A {A:g} makes the force negative at high ages")
        start_age = math.log(-A / B) / math.log(c) if A + B < 0 else 0
        vars(self).update(A=A, B=B, c=c, start_age=start_age)

    def _force(self, age: Floats, selected_at: Floats) -> Floats:
        return self.A + _gompertz_force(self.B, self.c, age)

    def _hazard(self, age: Floats, t: Floats, selected_at: Floats) -> Floats:
        return self.A * t + _gompertz_hazard(self.B, self.c, age, t)


@dataclass(frozen=True)
class Gompertz(MortalityModel):
    """Gompertz's law, whose force of mortality is mu(x) = B c^x.

    Parameters
    ----------
    B
        The force at age 0.
    c
        The factor by which the force grows with each year of age.
    """

    B: float
    c: float

    def __post_init__(self) -> None:
        vars(self).update(B=number("B", self.B, above=0), c=number("c", self.c, above=0))

    def _force(self, age: Floats, selected_at: Floats) -> Floats:
        return _gompertz_force(self.B, self.c, age)

    def _hazard(self, age: Floats, t: Floats, selected_at: Floats) -> Floats:
        return _gompertz_hazard(self.B, self.c, age, t)


@dataclass(frozen=True)
class ConstantForce(MortalityModel):
    """The same force of mortality at every age, so that the future lifetime is exponential.

    Parameters
    ----------
    mu
        The yearly force of mortality.
    """

    mu: float

    def __post_init__(self) -> None:
        vars(self).update(mu=number("mu", self.mu, at_least=0))

    def _force(self, age: Floats, selected_at: Floats) -> Floats:
        return np.full(np.shape(age), self.mu)

    def _hazard(self, age: Floats, t: Floats, selected_at: Floats) -> Floats:
        return self._force(age, selected_at) * t


@dataclass(frozen=True)
class DeMoivre(MortalityModel):
    """De Moivre's law, whose force of mortality is mu(x) = alpha / (omega - x).

    Parameters
    ----------
    omega
        The age by which all have died.
    alpha
        The shape of the generalized law. With the default of 1, deaths are uniform up to `omega`.
    """

    omega: float
    alpha: float = 1.0

    def __post_init__(self) -> None:
        vars(self).update(
            omega=number("omega", self.omega, above=0), alpha=number("alpha", self.alpha, above=0)
        )

    def _force(self, age: Floats, selected_at: Floats) -> Floats:
        return self.alpha / np.maximum(self.omega - age, 0.0)

    def _hazard(self, age: Floats, t: Floats, selected_at: Floats) -> Floats:
        left = self.omega - age
        return np.where(t < left - 1e-13, -self.alpha * np.log1p(-t / left), np.inf)

    def _omega(self, selected_at: Floats) -> Floats:
        return np.array(self.omega)


@dataclass(frozen=True)
class Weibull(MortalityModel):
    """Weibull's law, whose force of mortality is mu(x) = k x^n.

    Parameters
    ----------
    k
        The force at age 1.
    n
        The power of age, which must be above -1.
    """

    k: float
    n: float

    def __post_init__(self) -> None:
        vars(self).update(k=number("k", self.k, above=0), n=number("n", self.n, above=-1))

    def _force(self, age: Floats, selected_at: Floats) -> Floats:
        return self.k * age**self.n

    def _hazard(self, age: Floats, t: Floats, selected_at: Floats) -> Floats:
        power = self.n + 1
        return self.k / power * ((age + t) ** power - age**power)


def _gompertz_force(B: float, c: float, age: Floats) -> Floats:
    return B * np.exp(math.log(c) * age) if B else np.zeros(np.shape(age))


def _gompertz_hazard(B: float, c: float, age: Floats, t: Floats) -> Floats:
    slope = math.log(c)
    return _gompertz_force(B, c, age) * (np.expm1(slope * t) / slope if slope and B else t)
