"""The present value of one contract as a function of when its lives die."""

import math
from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from mortalitylab.errors import InputError
from mortalitylab.mortality.arrays import SAME_TIME, Floats, picker
from mortalitylab.mortality.lives import Life
from mortalitylab.mortality.numerics.joint import Joint
from mortalitylab.mortality.numerics.quadrature import Integral, cut, over_time
from mortalitylab.mortality.numerics.streams import Stream
from mortalitylab.valuation.legs import Piece


def element(pieces: list[Piece], shape: tuple[int, ...], index: tuple[int, ...]) -> list[Piece]:
    """One contract out of an array of them."""
    chosen = [p.map(lambda a: np.asarray(np.broadcast_to(a, shape)[index])) for p in pieces]
    return [piece for piece in chosen if piece.scale != 0]


class Payoff:
    """What a scalar piece comes to if its joint life fails at a given time.

    A `cell` is the middle of the stretch between payment dates in which the time lies. It settles
    which side of a date the death is on, whatever the rounding. Payments are followed for as long
    as they matter to the moment of some `power`, and at least `until` a time.
    """

    def __init__(self, piece: Piece, power: int, until: float = 0.0) -> None:
        piece.factor()  # refuses times that the lives cannot be followed to
        self.lives, self.witnesses = piece.part.lives, piece.part.witnesses
        self._piece = piece
        self._scale = piece.scale * piece.certain_factor()
        self._stream: Stream | None = None
        self.continuous = False
        self.dates = self.edges = np.array([piece.defer])
        if piece.kind == "maturity":
            return
        ((_, stream),) = piece.streams(1)
        stop = np.maximum(stream.settled().stop, stream.settled(power).stop)
        stop = np.maximum(stop, np.minimum(stream.stop, until))
        self._stream = stream = replace(stream, stop=stop).map(picker(0))
        if stream.stop <= stream.start:
            self._stream, self._scale = None, np.array(0.0)
            return
        edges = stream.edges(float(stream.start), float(stream.stop))
        if stream.continuous:
            self.continuous = bool(self.lives) and not piece.guaranteed
            self._flow = Integral(over_time(stream.weight_at), edges)
            edges = self._flow.edges
        else:
            periods = np.arange(*map(float, stream.periods(stream.start, stream.stop)))
            self._due = stream.due(periods)
            self._paid = np.append(0, np.cumsum(stream.period_weight(periods)))
            self.dates = np.concatenate([self.dates, self._due, [stream.start, stream.stop]])
        self.edges = np.append(self.edges, edges)

    def __call__(self, t: Floats, cell: Floats) -> Floats:
        stream = self._stream
        if stream is None:
            return self._scale * (cell > self._piece.defer)
        if self._piece.guaranteed:
            whole = self._annuity(stream, stream.stop, stream.stop + 1)
            return self._scale * whole * (cell > stream.defer)
        if stream.timing != "death":
            return self._scale * self._annuity(stream, t, cell)
        covered = (cell > stream.start) & (cell < stream.stop)
        when = np.clip(t if stream.continuous else cell, stream.start, stream.stop)
        return np.where(covered, self._scale * stream.weight_at(when), 0.0)

    def _annuity(self, stream: Stream, t: Floats, cell: Floats) -> Floats:
        if stream.continuous:
            return self._flow.until(t)
        return self._paid[np.searchsorted(self._due, cell)]


def given_deaths(pieces: list[Piece], deaths: Mapping[Life, Floats]) -> float:
    """One contract's present value if each of its lives dies at a given time."""
    latest, total = max(map(float, deaths.values()), default=0.0) + 1, 0.0
    for piece in pieces:
        payoff = Payoff(piece, 1, until=latest)
        t = np.array(min((deaths[life] for life in payoff.lives), default=payoff.edges.max() + 1))
        outlived_by = np.array([deaths[witness] - t for witness in payoff.witnesses])
        if (np.abs(outlived_by) <= SAME_TIME).any():
            raise InputError(f"two lives die at time {t:g}, but the order of their deaths matters")
        if (outlived_by > 0).all():
            total += float(payoff(t, t + 2 * SAME_TIME))  # a life is alive on the date of its death
    return total


class Outcomes:
    """A contract's payoffs, its lives, and the times between which nothing jumps."""

    def __init__(self, pieces: list[Piece], power: int = 1) -> None:
        self.at = float(pieces[0].at) if pieces else 0.0
        self.people: dict[Life, Joint] = {}
        for piece in pieces:
            named = piece.part.lives + piece.part.witnesses
            for life, person in zip(named, (piece.lives + piece.witnesses).people, strict=True):
                self.people[life] = Joint((person,))
        payoffs = [Payoff(piece, power) for piece in pieces]
        self.payoffs = [payoff for payoff in payoffs if payoff.lives]
        horizon = max([self.at + 1e-6, *(payoff.edges.max() for payoff in payoffs)])
        # Any death after the horizon has the same outcome, so this one time stands for them all.
        self.beyond = np.array(horizon + 1)
        self.constant = math.fsum(p(self.beyond, self.beyond) for p in payoffs if not p.lives)
        breaks = [person.breaks(self.at, horizon) for person in self.people.values()]
        self.edges = cut(self.at, horizon, *breaks, *(payoff.edges for payoff in self.payoffs))

    def survival(self, life: Life, t: Floats) -> Floats:
        person = self.people[life]
        return person.survival(t) / person.survival(np.array(self.at))

    def cells(self, edges: Floats) -> Floats:
        """The cell of each panel of a finer cut."""
        middles = (self.edges[:-1] + self.edges[1:]) / 2
        found = np.searchsorted(self.edges, edges[:-1], side="right") - 1
        return middles.take(found, mode="clip")
