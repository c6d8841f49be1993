"""The laws that can be fitted, each in coordinates of about unit size for the data at hand."""

import re
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import partial
from typing import Any, NamedTuple

import numpy as np
from numpy.polynomial import Polynomial
from scipy.special import expit

from mortalitylab.errors import InputError
from mortalitylab.mortality.arrays import Floats, number
from mortalitylab.mortality.custom import FromForce, GompertzMakeham
from mortalitylab.mortality.laws import ConstantForce, Gompertz, Makeham, Weibull
from mortalitylab.mortality.model import MortalityModel
from mortalitylab.options import suggest

NAMED_LAWS = ("gompertz", "makeham", "weibull", "perks", "beard", "kannisto", "heligman_pollard")


@dataclass(frozen=True)
class Law:
    """A law of mortality of your own, for `fit_law`.

    Parameters
    ----------
    name
        What the results call it.
    force
        A function `force(age, **parameters)` that gives the force at an array of ages.
    guess
        A starting value for each parameter, by name. A parameter keeps the sign of its guess,
        unless that is 0.
    """

    name: str
    force: Callable[..., Any]
    guess: Mapping[str, float]


class Scale(NamedTuple):
    """Where the data lies: mu is near exp(level + growth * z), with z = (age - centre) / span."""

    centre: float
    span: float
    level: float
    growth: float

    def z(self, age: Any) -> Any:
        return (age - self.centre) / self.span

    def rising(self, level: Any, growth: Any, age: Any) -> Any:
        return np.exp(self.level + level + growth * self.z(age))

    def b_and_c(self, level: float, growth: float) -> list[float]:
        return [self.rising(level, growth, 0.0), np.exp(growth / self.span)]


@dataclass(frozen=True, eq=False)
class Form:
    """A law in working coordinates, one for each named parameter and in the same order."""

    names: tuple[str, ...]
    force: Callable[[Any, Floats], Any]  # each coordinate may be a column of values
    values: Callable[[Floats], Any]
    starts: list[list[float]]
    floored: tuple[int, ...] = ()  # coordinates that are held at 0 or above
    closed_form: Callable[..., MortalityModel] | None = None

    def model(self, theta: Floats) -> MortalityModel:
        if self.closed_form:
            return self.closed_form(*self.values(theta))
        return FromForce(lambda age: self.force(theta, age) + 0 * age)


def gm_orders(name: str) -> tuple[int, int] | None:
    """r and s, if the name is that of a GM(r,s) law whose parameters can be told apart."""
    found = re.fullmatch(r"gm\(([0-4]), ?([2-6])\)", name)
    return (int(found[1]), int(found[2])) if found else None


def former(law: str | Law) -> Callable[[Scale], Form]:
    """The function that puts a law in working coordinates, given the data's scale."""
    if isinstance(law, Law):
        return partial(_custom, law)
    if law in _FORMS:
        return _FORMS[law]
    if orders := gm_orders(str(law)):
        return partial(_gm, *orders)
    raise InputError(
        f"law is {law!r}. {suggest(str(law), _FORMS)} GM(r,s) is written as 'gm(1,3)', with r "
        "from 0 to 4 and s from 2 to 6."
    )


def _constant(s: Scale) -> Form:
    return Form(
        ("mu",),
        lambda t, age: s.rising(t[0], 0, age),
        lambda t: np.exp(s.level + t),
        [[0]],
        closed_form=ConstantForce,
    )


def _gompertz(s: Scale) -> Form:
    return Form(
        ("B", "c"),
        lambda t, age: s.rising(t[0], t[1], age),
        lambda t: s.b_and_c(*t),
        [[0, s.growth]],
        closed_form=Gompertz,
    )


def _makeham(s: Scale) -> Form:
    unit = np.exp(s.level)
    return Form(
        ("A", "B", "c"),
        lambda t, age: unit * t[0] + s.rising(t[1], t[2], age),
        lambda t: [unit * t[0], *s.b_and_c(*t[1:])],
        # The surface can have two peaks, so the search starts at several constants.
        [[share, np.log(1 - share), s.growth / (1 - share)] for share in (0, 0.1, 0.5)],
        (0,),
        Makeham,
    )


def _weibull(s: Scale) -> Form:
    return Form(
        ("k", "n"),
        lambda t, age: np.exp(s.level + t[0]) * (age / s.centre) ** t[1],
        lambda t: [np.exp(s.level + t[0]) / s.centre ** t[1], t[1]],
        [[0, max(s.growth * s.centre / s.span, -0.5)]],
        closed_form=Weibull,
    )


def _kannisto(s: Scale) -> Form:
    return Form(
        ("B", "c"),
        lambda t, age: expit(s.level + t[0] + t[1] * s.z(age)),
        lambda t: s.b_and_c(*t),
        [[0, s.growth]],
    )


def _perks(s: Scale) -> Form:
    unit = np.exp(s.level)
    # The denominator is measured at the old end, so that a small step cannot take it to 0.
    top = 1 / s.rising(0, abs(s.growth), s.centre + s.span / 2)

    def force(t: Any, age: Floats) -> Any:
        rising = s.rising(t[1], t[2], age)
        return (unit * t[0] + rising) / (1 + top * t[3] * rising)

    def values(t: Floats) -> list[float]:
        b, c = s.b_and_c(t[1], t[2])
        return [unit * t[0], b, c, top * t[3] * b]

    starts = [[a, 0, s.growth * (1 + a + d / 5), d] for a in (0, 0.2) for d in (0, 1)]
    return Form(("A", "B", "c", "D"), force, values, starts, (0, 3))


def _beard(s: Scale) -> Form:
    perks = _perks(s)
    return Form(
        perks.names[1:],
        lambda t, age: perks.force([0, *t], age),
        lambda t: perks.values(np.array([0, *t]))[1:],
        [start[1:] for start in perks.starts if not start[0]],
        (2,),
    )


def _heligman_pollard(s: Scale) -> Form:
    def values(t: Any) -> list[Any]:
        return [*np.exp(t[:6]), np.exp(t[6] - 7 * t[7]), np.exp(t[7] / 10)]

    def force(t: Any, age: Floats) -> Any:
        """Constant over each year of age, since the law gives that year's odds of dying."""
        a, b, c, d, e, f, g, h = values(t)
        x = np.maximum(np.ceil(age) - 1, 0)
        hump = d * np.exp(-e * np.log(np.maximum(x, 1e-300) / f) ** 2)
        return np.log1p(a ** (x + b) ** c + hump + g * h**x)

    old = [s.level + s.z(70) * s.growth, 1]
    starts = [
        [*np.log([a, 0.02, 0.1, d, 10, f]), *old]
        for a, d in ((5e-4, 5e-4), (1e-2, 3e-3))
        for f in (20, 30)
    ]
    return Form(tuple("ABCDEFGH"), force, values, starts)


def _gm(r: int, count: int, s: Scale) -> Form:
    unit = np.exp(s.level)

    def force(t: Any, age: Floats) -> Any:
        outer, inner = (sum(c * s.z(age) ** k for k, c in enumerate(p)) for p in (t[:r], t[r:]))
        return unit * (outer + np.exp(inner))

    def in_age(coefficients: Floats) -> Floats:
        powers = Polynomial([*coefficients, 0])(Polynomial([s.z(0), 1 / s.span])).coef
        return np.pad(powers.astype(np.float64), (0, len(coefficients)))[: len(coefficients)]

    def values(t: Floats) -> list[float]:
        return [*in_age(unit * t[:r]), *in_age(t[r:] + s.level * (np.arange(count) == 0))]

    starts = [
        [*[share, 0, 0, 0][:r], np.log(1 - share), s.growth / (1 - share), *[0] * (count - 2)]
        for share in ((0, 0.1, 0.5) if r else (0,))
    ]
    names = (*(f"a{k}" for k in range(r)), *(f"b{k}" for k in range(count)))
    return Form(names, force, values, starts, (), lambda *v: GompertzMakeham(v[:r], v[r:]))


def _custom(law: Law, _: Scale) -> Form:
    guess = np.array([number(f"the guess at {key}", value) for key, value in law.guess.items()])
    if not guess.size:
        raise InputError(f"The law {law.name!r} needs a guess at each of its parameters.")

    def values(t: Floats) -> Floats:
        """A parameter keeps the sign of its guess, unless that is 0."""
        return np.where(guess == 0, t / 100, guess * np.exp(t))

    def force(t: Any, age: Floats) -> Floats:
        rows = [
            law.force(age, **dict(zip(law.guess, values(point), strict=True))) + 0 * age
            for point in np.reshape(t, (guess.size, -1)).T
        ]
        return np.array(rows if np.ndim(t) > 1 else rows[0], dtype=np.float64)

    return Form(tuple(law.guess), force, values, [[0] * guess.size])


_FORMS = {
    "constant": _constant,
    "gompertz": _gompertz,
    "makeham": _makeham,
    "weibull": _weibull,
    "perks": _perks,
    "beard": _beard,
    "kannisto": _kannisto,
    "heligman_pollard": _heligman_pollard,
}
