"""Gompertz and Makeham by maximum likelihood."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Literal

import numpy as np
import polars as pl
from scipy import linalg, optimize

from mortalitylab.errors import ConvergenceError, InputError
from mortalitylab.estimation.arrays import Floats, non_negative
from mortalitylab.estimation.events import EventTable
from mortalitylab.estimation.hazard_data import HazardData
from mortalitylab.mortality.laws import Gompertz, Makeham

Law = Literal["gompertz", "makeham"]
LAWS: tuple[Law, ...] = ("gompertz", "makeham")

# A force that grows by more than e^this across the data is a likelihood running off to infinity.
_STEEPEST_GROWTH = 100.0
_SETTLED = 1e-12  # the Newton decrement: twice the log-likelihood still to be gained


@dataclass(frozen=True, eq=False)
class LawFit:
    """A converged fit of mu(x) = A + B c^x, with A = 0 for Gompertz."""

    name: Law
    log_likelihood: float
    on_boundary: bool  # Makeham's best A was negative, and is held at 0
    _theta: Floats  # A, ln B, ln c
    _covariance: Floats

    @property
    def parameters(self) -> Mapping[str, float]:
        """The estimates, by name."""
        constant, log_b, log_c = self._theta
        every = {"A": float(constant), "B": float(np.exp(log_b)), "c": float(np.exp(log_c))}
        return {key: every[key] for key in ("ABc" if self.name == "makeham" else "Bc")}

    @property
    def std_errors(self) -> Mapping[str, float | None]:
        """From the observed information, by the delta method; None for A on its boundary."""
        errors = np.sqrt(np.diag(self._covariance)) * [1, *np.exp(self._theta[1:])]
        every = dict(zip("ABc", errors, strict=True))
        return {key: float(every[key]) or None for key in self.parameters}

    @property
    def aic(self) -> float:
        """Akaike's information criterion."""
        return 2 * len(self.parameters) - 2 * self.log_likelihood

    @property
    def model(self) -> Makeham | Gompertz:
        """The fitted law, to value on."""
        return (Makeham if self.name == "makeham" else Gompertz)(**self.parameters)

    def yearly_log_force(self, ages: Floats) -> tuple[Floats, Floats]:
        """The log of the force integrated over each year of age, and its standard error."""
        constant, log_b, log_c = self._theta
        points, weights = np.polynomial.legendre.leggauss(8)
        at = ages[:, None] + (points + 1) / 2
        rising = np.exp(log_b + log_c * at) * weights / 2
        force = constant + rising.sum(axis=1)
        slopes = np.stack([np.ones_like(force), rising.sum(axis=1), (rising * at).sum(axis=1)])
        variance = np.einsum("ia,ij,ja->a", slopes, self._covariance, slopes)
        return np.log(force), np.sqrt(variance) / force

    def to_frame(self) -> pl.DataFrame:
        """One row for each parameter."""
        return pl.DataFrame(
            {
                "model": self.name,
                "parameter": list(self.parameters),
                "estimate": list(self.parameters.values()),
                "std_error": list(self.std_errors.values()),
                "log_likelihood": self.log_likelihood,
                "aic": self.aic,
                "on_boundary": [key == "A" and self.on_boundary for key in self.parameters],
            }
        )


def fit_law(
    data: EventTable | pl.DataFrame, law: Law, *, ages: tuple[float, float] | None = None
) -> LawFit:
    """Fit a law to lives (the exact likelihood) or to cells with `age`, `deaths` and `exposure`.

    `ages` keeps to the years of age from its first to its last. A cell is taken at its middle.
    Raises ConvergenceError where the likelihood has no maximum.
    """
    if law not in LAWS:
        raise InputError(f"law is {law!r}; it must be one of {', '.join(LAWS)}.")
    first, last = ages or (0, np.inf)
    if isinstance(data, EventTable):
        observed = HazardData.from_events(data, first, last + 1)
    else:
        if missing := [name for name in ("age", "deaths", "exposure") if name not in data.columns]:
            raise InputError(f"The cells have no column {missing[0]!r}.")
        age, deaths, exposure = non_negative(
            age=data["age"], deaths=data["deaths"], exposure=data["exposure"]
        )
        inside = (age >= first) & (age <= last)
        observed = HazardData.from_cells(age[inside], deaths[inside], exposure[inside])
    if not observed.deaths.size or np.unique(observed.nodes[observed.weights > 0]).size < 2:
        raise ConvergenceError(f"{law.title()}'s law needs deaths, and exposure at several ages.")
    return _fit(_Likelihood(observed), law)


class _Likelihood:
    """Of mu = rate * (a + exp(b + g z)), where z is age centred and scaled to the data."""

    def __init__(self, data: HazardData) -> None:
        self.total = float(data.deaths.sum())
        self.rate = self.total / float(data.weights.sum())
        self.centre = float(np.average(data.death_ages, weights=data.deaths))
        self.span = float(np.ptp(data.nodes))
        self._deaths, self._expected = data.deaths, data.weights * self.rate
        self._at_deaths = (data.death_ages - self.centre) / self.span
        self._at_nodes = (data.nodes - self.centre) / self.span

    def __call__(self, theta: Floats) -> tuple[float, Floats, Floats]:
        """The log-likelihood, its gradient and the observed information, in (a, b, g)."""
        force, slopes, rising = self._force(theta, self._at_deaths)
        node_force, node_slopes, node_rising = self._force(theta, self._at_nodes)
        value = self._deaths @ np.log(self.rate * force) - self._expected @ node_force
        gradient = slopes @ (self._deaths / force) - node_slopes @ self._expected
        information = (slopes / force * self._deaths) @ (slopes / force).T
        for z, weights in (
            (self._at_deaths, -self._deaths * rising / force),
            (self._at_nodes, self._expected * node_rising),
        ):
            powers = np.stack([np.ones_like(z), z])
            information[1:, 1:] += (powers * weights) @ powers.T
        return float(value), gradient, information

    @staticmethod
    def _force(theta: Floats, z: Floats) -> tuple[Floats, Floats, Floats]:
        rising = np.exp(np.clip(theta[1] + theta[2] * z, -300, 300))
        return theta[0] + rising, np.stack([np.ones_like(z), rising, rising * z]), rising


def _fit(likelihood: _Likelihood, law: Law) -> LawFit:
    best = _maximise(likelihood, np.zeros(3))
    if best is not None and law == "makeham":
        # The surface can have two peaks, so the search starts at several constants.
        peaks = [_maximise(likelihood, np.array([start, *best[1:]])) for start in (0.02, 0.2, 0.6)]
        if likelihood(best)[1][0] <= 0:
            peaks.append(best)
        found = [peak for peak in peaks if peak is not None]
        best = max(found, key=lambda peak: likelihood(peak)[0], default=None)
    if best is None:
        raise ConvergenceError(
            f"{law.title()}'s law did not converge: the likelihood has no clear maximum."
        )
    value, _, information = likelihood(best)
    free = slice(0 if best[0] else 1, 3)
    covariance = np.zeros((3, 3))
    covariance[free, free] = np.linalg.inv(information[free, free])
    rate, centre, span = likelihood.rate, likelihood.centre, likelihood.span
    unscale = np.array([[rate, 0, 0], [0, 1, -centre / span], [0, 0, 1 / span]])
    theta = unscale @ best + [0, np.log(rate), 0]
    on_boundary = law == "makeham" and not best[0]
    return LawFit(law, value, on_boundary, theta, unscale @ covariance @ unscale.T)


def _maximise(likelihood: _Likelihood, start: Floats) -> Floats | None:
    """A strict local maximum with a > 0, or with a = 0 if it starts there; else None."""
    free = slice(0 if start[0] else 1, 3)

    def loss(theta: Floats) -> tuple[float, Floats]:
        value, gradient, _ = likelihood(theta)
        return -value / likelihood.total, -gradient / likelihood.total

    limits = [(0, 1 if start[0] else 0), (-100, 100), (-_STEEPEST_GROWTH, _STEEPEST_GROWTH)]
    theta: Floats = optimize.minimize(
        loss, start, jac=True, method="L-BFGS-B", bounds=limits, tol=1e-13
    ).x
    # Newton's steps finish the search, and prove that it ended on a peak.
    for _ in range(30):
        if (start[0] and theta[0] <= 0) or np.abs(theta).max() >= _STEEPEST_GROWTH:
            return None
        _, gradient, information = likelihood(theta)
        try:
            step = linalg.cho_solve(linalg.cho_factor(information[free, free]), gradient[free])
        except linalg.LinAlgError:
            return None
        if gradient[free] @ step < _SETTLED and np.abs(step).max() < 1e-8:
            return theta
        theta[free] += step
    return None
