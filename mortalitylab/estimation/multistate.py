"""Aalen-Johansen probabilities and transition intensities, from each life's stays in states.

A stay is a row of `from`, `to`, `start` and `stop`. It is at risk on (start, stop], and censored
if `to` is null or the same as `from`.
"""

from itertools import pairwise
from typing import NamedTuple, Self

import numpy as np
import polars as pl
import polars.selectors as cs
from numpy.typing import ArrayLike
from scipy import linalg

from mortalitylab import display
from mortalitylab.errors import InputError
from mortalitylab.estimation.arrays import columns, non_negative, refuse_rows, require
from mortalitylab.estimation.crude import poisson_limits
from mortalitylab.estimation.events import TIE_TOLERANCE
from mortalitylab.mortality.arrays import Floats, Indices, check_choice, number


class _Stays(NamedTuple):
    states: list[str]
    life: Indices
    origin: Indices
    target: Indices
    start: Floats
    stop: Floats


def _states(frame: pl.DataFrame) -> pl.DataFrame:
    """`from` and `to` as text. Blanks often turn numbered states into floats, and 1.0 is 1."""
    states = frame.select("from", "to").with_columns(cs.float().fill_nan(None))
    return states.with_columns(cs.float().cast(pl.String).str.strip_suffix(".0")).cast(pl.String)


def _read(stays: pl.DataFrame) -> _Stays:
    require("the stays", stays, "from", "to")
    times = np.concatenate(columns("the stays", stays, "start", "stop"))
    if stays.is_empty():
        raise InputError("There are no stays.")
    distinct = np.unique(times)
    distinct = distinct[np.diff(distinct, prepend=-np.inf) > TIE_TOLERANCE]
    start, stop = distinct[np.searchsorted(distinct, times, side="right") - 1].reshape(2, -1)
    moves = _states(stays).with_columns(pl.col("to").fill_null(pl.col("from")))
    refuse_rows(moves["from"].is_null().to_numpy(), "has no state in from")
    labels = pl.concat(moves.get_columns())
    states = labels.unique(maintain_order=True).to_list()
    origin, target = (
        labels.cast(pl.Enum(states)).to_physical().to_numpy().astype(int).reshape(2, -1)
    )
    refuse_rows(stop < start, "stops before it starts")
    refuse_rows((stop == start) & (origin != target), "moves with no time at risk")
    life = np.arange(stays.height)
    if "id" in stays.columns:
        refuse_rows(stays["id"].is_null().to_numpy(), "has no id")
        life = stays["id"].rank("dense").to_numpy().astype(np.intp) - 1
        order = np.lexsort((stop, start, life))
        overlaps = (np.diff(life[order]) == 0) & (start[order[1:]] < stop[order[:-1]])
        refuse_rows(
            np.isin(np.arange(life.size), order[1:][overlaps]), "overlaps another of its id"
        )
    return _Stays(states, life, origin, target, start, stop)


def aalen_johansen(
    stays: pl.DataFrame, times: ArrayLike, *, start: float | None = None, state: str | None = None
) -> pl.DataFrame:
    """The Aalen-Johansen estimate of the probability of being in each state.

    Parameters
    ----------
    stays
        A row for each stay in a state, with `from`, `to`, `start` and `stop`. `to` is null if the
        stay is censored. Give an `id` if a life may have several stays.
    times
        The ages or times at which to estimate.
    start
        When the lives begin; by default the earliest `start`.
    state
        The state in which they begin. By default they are divided as the lives then observed are.

    Returns
    -------
    polars.DataFrame
        `time`, `state`, `probability` and its `std_error`, which is by the infinitesimal jackknife.
    """
    data, (wanted,) = _read(stays), non_negative(times=times)
    size = len(data.states)
    begin = data.start.min() if start is None else number("start", start)
    if wanted.min(initial=begin) < begin:
        raise InputError(f"times has {wanted.min():g}, which is before the start, {begin:g}.")
    present = (data.start <= begin) & (data.stop > begin) & (state is None)
    if state is not None:
        check_choice("state", state, data.states)
        initial = np.eye(size)[data.states.index(state)]
    elif present.any():
        initial = np.bincount(data.origin[present], minlength=size) / present.sum()
    else:
        raise InputError(f"Nobody is observed at the start, {begin:g}.")

    moving = (data.origin != data.target) & (data.stop > begin)
    steps = np.unique(data.stop[moving])
    first, last = (np.searchsorted(steps, at, side="right") for at in (data.start, data.stop))
    changes, hazard = np.zeros((steps.size + 1, size)), np.zeros((steps.size, size, size))
    np.add.at(changes, (first, data.origin), 1)
    np.add.at(changes, (last, data.origin), -1)
    at_risk = np.maximum(np.cumsum(changes, axis=0)[:-1], 1)
    np.add.at(hazard, (last[moving] - 1, data.origin[moving], data.target[moving]), 1)
    hazard = (hazard - np.eye(size) * hazard.sum(axis=2, keepdims=True)) / at_risk[:, :, None]
    matrices, path = np.eye(size) + hazard, [initial]
    for matrix in matrices:
        path.append(path[-1] @ matrix)
    stake = np.array(path)[:-1] / at_risk

    rows: list[tuple[float, str, float, float]] = []
    for time, taken in zip(wanted, np.searchsorted(steps, wanted + TIE_TOLERANCE), strict=True):
        onward = np.zeros((steps.size + 1, size, size))  # from just after each step to the time
        onward[taken] = np.eye(size)
        for step in reversed(range(taken)):
            onward[step] = matrices[step] @ onward[step + 1]
        drift = np.cumsum(stake[:, :, None] * (hazard @ onward[1:]), axis=0)
        drift = np.concatenate([np.zeros((1, size, size)), drift])
        influence = drift[first, data.origin] - drift[last, data.origin]
        at, origin, target = last[moving], data.origin[moving], data.target[moving]
        influence[moving] += stake[at - 1, origin, None] * (onward[at, target] - onward[at, origin])
        influence[present] += (onward[0, data.origin[present]] - path[taken]) / present.sum()
        errors = [float(np.linalg.norm(np.bincount(data.life, column))) for column in influence.T]
        rows += zip([time] * size, data.states, path[taken], errors, strict=True)
    schema = {"time": float, "state": str, "probability": float, "std_error": float}
    return pl.DataFrame(rows, schema, orient="row")


class Intensities:
    """Estimated transition intensities, which are constant within bands of age or time.

    Build them with `from_stays` or `from_counts`.

    Attributes
    ----------
    rates
        A row for each transition and band: `from`, `to`, `start`, `stop`, `events`, `exposure`, the
        `rate` with its `std_error` and exact limits `low` and `high`, and `q`, the yearly
        probability if it were the only exit.
    """

    rates: pl.DataFrame

    def __init__(self, _rates: pl.DataFrame) -> None:
        self.rates = _rates

    @classmethod
    def from_counts(cls, counts: pl.DataFrame, *, level: float = 0.95) -> Self:
        """Estimate intensities from numbers of transitions and exposure.

        Parameters
        ----------
        counts
            Rows of `from`, `to`, `events` and the central `exposure` in the state `from`. Add
            `start` and `stop` for bands.
        level
            The confidence level of the intervals.

        Returns
        -------
        Intensities
            With a rate for each row.
        """
        require("the counts", counts, "from", "to")
        events, exposure = columns("the counts", counts, "events", "exposure")
        refuse_rows((exposure == 0) & (events > 0), "has events and no exposure")
        if "start" not in counts.columns:
            counts = counts.with_columns(start=0.0, stop=np.inf)
        require("the counts", counts, "stop")
        keys = _states(counts).hstack(counts["start", "stop"].cast(pl.Float64))
        unusable = (keys["from"] == keys["to"]).fill_null(True) | keys.is_duplicated()
        refuse_rows(unusable.to_numpy(), "needs two different states, and must not be repeated")
        per = 1 / np.where(exposure > 0, exposure, np.nan)
        low, high = poisson_limits(events, level)
        found = {"events": events, "exposure": exposure, "rate": events * per}
        found |= {"std_error": np.sqrt(events) * per, "low": low * per, "high": high * per}
        return cls(
            keys.hstack(pl.DataFrame(found | {"q": -np.expm1(-events * per)}).fill_nan(None))
        )

    @classmethod
    def from_stays(cls, stays: pl.DataFrame, *, bands: ArrayLike = (), level: float = 0.95) -> Self:
        """Estimate intensities from individual stays in states.

        Parameters
        ----------
        stays
            As in `aalen_johansen`.
        bands
            The ages or times at which an intensity may change.
        level
            The confidence level of the intervals.

        Returns
        -------
        Intensities
            With a rate in each band for each kind of transition that is seen.
        """
        data, edges = _read(stays), np.union1d(non_negative(bands=bands)[0], [0, np.inf])
        rows = []
        for origin, target in np.unique([data.origin, data.target], axis=1).T:
            if origin == target:
                continue
            own = data.origin == origin
            for low, high in pairwise(edges):
                lived = np.clip(data.stop[own], low, high) - np.clip(data.start[own], low, high)
                moved = ((data.target == target) & (data.stop <= high))[own] & (lived > 0)
                pair = data.states[origin], data.states[target]
                rows.append((*pair, low, high, moved.sum(), lived.sum()))
        schema = dict.fromkeys(("start", "stop", "events", "exposure"), float)
        counts = pl.DataFrame(rows, {"from": str, "to": str} | schema, orient="row")
        return cls.from_counts(counts, level=level)

    def probabilities(self, term: float = 1, *, start: float = 0) -> pl.DataFrame:
        """The transition probabilities that the intensities imply.

        Parameters
        ----------
        term
            The length of the period, in years.
        start
            The age or time at which it begins.

        Returns
        -------
        polars.DataFrame
            `from`, `to`, the `probability` of being in `to` at the end, and its `std_error` by the
            delta method.
        """
        begin = number("start", start, at_least=0)
        end = begin + number("term", term, at_least=0)
        states = pl.concat([self.rates["from"], self.rates["to"]]).unique(maintain_order=True)
        place, size = {state: n for n, state in enumerate(states)}, len(states)
        edges = np.clip([begin, end, *self.rates["start"], *self.rates["stop"]], begin, end)
        edges = np.unique(edges)
        matrix, shifts = np.eye(size), np.zeros((self.rates.height, size, size))
        moves = self.rates["from", "to"].n_unique()
        for low, high in pairwise(edges):
            band = self.rates.with_row_index().filter(pl.col("start") <= low, pl.col("stop") > low)
            if band.is_empty() or band["rate"].has_nulls():
                raise InputError(f"Some state has no exposure from {low:g} to {high:g}.")
            if not band.height == band["from", "to"].n_unique() == moves:
                raise InputError(f"Each move needs exactly one rate from {low:g} to {high:g}.")
            units = np.zeros((band.height, size, size))
            for unit, (origin, target) in zip(units, band["from", "to"].rows(), strict=True):
                unit[place[origin], [place[origin], place[target]]] = low - high, high - low
            generator = np.tensordot(band["rate"].to_numpy(), units, axes=1)
            step = linalg.expm(generator)
            shifts = shifts @ step
            for row, unit, error in zip(band["index"], units, band["std_error"], strict=True):
                shifts[row] += matrix @ linalg.expm_frechet(generator, unit * error)[1]
            matrix = matrix @ step
        pairs = states.to_frame("from").join(states.to_frame("to"), how="cross")
        errors = np.linalg.norm(shifts, axis=0)
        return pairs.with_columns(probability=matrix.ravel(), std_error=errors.ravel())

    def __repr__(self) -> str:
        moves = self.rates["from", "to"].unique(maintain_order=True).rows()
        return f"Intensities({', '.join(map(' to '.join, moves))})"

    def _repr_html_(self) -> str:
        return display.html_table(self.rates.to_dict(), "Transition intensities")
