"""One insurance, annuity or endowment, and its reduction to pieces on joint lives."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Literal

import numpy as np

from mortalitylab.errors import ConvergenceError
from mortalitylab.mortality.arrays import (
    SAME_TIME,
    ArrayMap,
    Floats,
    Indices,
    distinct,
    flattener,
    picker,
    refuse,
    rows_at,
    rows_by_code,
    small_codes,
)
from mortalitylab.mortality.lives import JointTerm, Life, Status, conditions, joint
from mortalitylab.mortality.numerics.columns import expected
from mortalitylab.mortality.numerics.joint import Joint
from mortalitylab.mortality.numerics.streams import Stream, Timing
from mortalitylab.valuation.amounts import Amounts, Discounted
from mortalitylab.valuation.interest import Discounting

Kind = Timing | Literal["maturity"]


@dataclass(frozen=True, eq=False)
class Leg:
    """What falls from `start` to `stop`, in periods that run from `defer`, times `scale`.

    A maturity is one payment at `defer`. A guaranteed leg needs its status only at `defer`.
    """

    kind: Kind
    status: Status
    scale: Floats
    frequency: Floats
    amounts: Amounts
    defer: Floats
    start: Floats
    stop: Floats
    guaranteed: bool = False
    before: Status | None = None
    after: Status | None = None

    def lives(self) -> list[Life]:
        statuses = conditions(self.status, self.before, self.after)
        return [life for status in statuses for life in status._lives]

    def pieces(self, interest: Discounting, at: Floats, dead: frozenset[Life]) -> list["Piece"]:
        parts = self.status._parts(self.before, self.after)
        parts = [part for part in parts if dead.isdisjoint(part.lives + part.witnesses)]
        if self.kind == "death":
            parts = [part for part in parts if part.lives]
        start = np.maximum(self.start, at) if self.start.any() else at
        scaled = [
            (part, self.scale if part.sign == 1 else part.sign * self.scale) for part in parts
        ]
        status = frozenset((frozenset(part.lives), part.sign) for part in parts)
        if self.guaranteed:
            running = (at > self.defer + SAME_TIME) | (self.defer == 0)
            scaled = [(part, scale * ~running) for part, scale in scaled]
            scaled.append((JointTerm(1, ()), self.scale * running))
        return [
            Piece(
                self.kind,
                self.guaranteed,
                status,
                part,
                joint(part.lives),
                joint(part.witnesses),
                Discounted(self.amounts, interest),
                *(scale, self.frequency, self.defer, start, self.stop, at),
            )
            for part, scale in scaled
        ]


@dataclass(frozen=True, eq=False)
class Piece:
    """A leg on one joint life, seen from time `at` with all of its lives then alive."""

    kind: Kind
    guaranteed: bool
    status: frozenset[tuple[frozenset[Life], int]]  # all the leg's joint lives, with their signs
    part: JointTerm
    lives: Joint
    witnesses: Joint
    weight: Discounted
    scale: Floats
    frequency: Floats
    defer: Floats
    start: Floats
    stop: Floats
    at: Floats

    def map(self, change: ArrayMap) -> "Piece":
        own = (self.scale, self.frequency, self.defer, self.start, self.stop, self.at)
        return Piece(
            self.kind,
            self.guaranteed,
            self.status,
            self.part,
            self.lives.map(change),
            self.witnesses.map(change),
            self.weight.map(change),
            *map(change, own),
        )

    def arrays(self) -> list[Floats]:
        """Every array but the scale."""
        times = (self.frequency, self.defer, self.start, self.stop, self.at)
        arrays = [*(self.lives + self.witnesses).arrays(), *self.weight.arrays(), *times]
        return list({id(array): array for array in arrays}.values())

    def value(self) -> Floats:
        return total_value([self])

    def _unit_values(self, size: int) -> Floats:
        values = np.ones(size) if self.kind == "maturity" else np.zeros(size)
        if self.kind != "maturity":
            for rows, stream in self.streams(size):
                values[rows] = expected(stream)
        values *= self.factor()
        if not np.isfinite(values).all():
            raise ConvergenceError("the value is too large to compute at this interest")
        return values

    def streams(self, size: int) -> Iterator[tuple[Indices, Stream]]:
        """The rows of a flat piece, one frequency at a time."""
        assert self.kind != "maturity"
        if not size:
            return
        start, stop = np.broadcast_to(self.start, size), np.broadcast_to(self.stop, size)
        lives = Joint() if self.guaranteed else self.lives
        whole = Stream(self.kind, 1, lives, self.witnesses, self.weight, self.defer, start, stop)
        if self.frequency.min() == self.frequency.max():
            yield np.arange(size), replace(whole, frequency=float(self.frequency.min()))
            return
        for rows in rows_at(distinct([self.frequency], size)[1]):
            yield rows, replace(whole.map(picker(rows)), frequency=float(self.frequency[rows[0]]))

    def factor(self) -> Floats:
        """What turns a stream's expected total into the value at `at`; a maturity's whole value."""
        factor = self.certain_factor() / self.alive_at()
        if self.kind == "maturity" or self.guaranteed:
            needed = self.defer >= self.at - SAME_TIME
            self.lives.check_known(np.where(needed & (factor != 0), self.defer, 0.0))
            alive = self.lives.survival(np.maximum(self.defer, self.at))
            return np.where(alive > 0, factor * alive, 0.0)
        return factor

    def certain_factor(self) -> Floats:
        """The part of `factor` that does not depend on survival."""
        log_discount = self.weight.interest.log_discount
        if self.kind == "maturity":
            due = (self.defer >= self.start - SAME_TIME) & (self.defer < self.stop - SAME_TIME)
            return np.where(due, np.exp(log_discount(self.defer) - log_discount(self.at)), 0.0)
        growth = np.exp(-log_discount(self.at))
        if self.kind == "death":
            return growth
        return growth / np.where(np.isinf(self.frequency), 1.0, self.frequency)

    def alive_at(self) -> Floats:
        everyone = self.lives + self.witnesses
        if not self.at.any():
            return np.array(1.0)
        everyone.check_known(self.at)
        alive = everyone.survival(self.at)
        reason = "is a time to which a life cannot survive: name those who have died in dead="
        refuse("at", self.at, ~(alive > 1e-280), reason)
        return alive


def total_value(pieces: Sequence[Piece]) -> Floats:
    """The sum of some pieces' values. Rows that agree in all their terms are worked out once."""
    keys = list({id(key): key for piece in pieces for key in piece.arrays()}.values())
    shapes = {np.broadcast_shapes(*(key.shape for key in piece.arrays())) for piece in pieces}
    shape = np.broadcast_shapes(*shapes)
    size, flat = math.prod(shape), flattener(shape)
    found = small_codes([flat(key) for key in keys], size) if len(shapes) == 1 else None
    if found is None and len(pieces) != 1:
        return sum((piece.value() for piece in pieces), np.array(0.0))
    units = [replace(piece, scale=np.array(1.0)).map(flat) for piece in pieces]
    if found is None:
        return pieces[0].scale * units[0]._unit_values(size).reshape(shape)
    codes, span = found
    used, rows = rows_by_code(codes, span)
    level, scaled = np.zeros(span), []
    for piece, unit in zip(pieces, units, strict=True):
        by_code = np.zeros(span) if piece.scale.ndim else level
        values = unit.map(picker(rows))._unit_values(len(rows))
        by_code[used] += values if piece.scale.ndim else piece.scale * values
        if piece.scale.ndim:
            scaled.append(piece.scale * by_code.take(codes).reshape(shape))
    return sum(scaled, level.take(codes, mode="clip").reshape(shape))
