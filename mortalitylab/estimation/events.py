"""The event table: how many lives enter, leave and die at each exact age."""

import warnings
from dataclasses import dataclass
from typing import Self

import numpy as np
from numpy.typing import ArrayLike

from mortalitylab.errors import InputError, MortalityLabWarning
from mortalitylab.estimation.arrays import Floats, non_negative

# Ages closer than this are one age, so that 0.3 ties with 0.1 + 0.2.
TIE_TOLERANCE = 1e-9


@dataclass(frozen=True, eq=False)
class EventTable:
    """Counts at increasing ages. A life is at risk on (entry, exit]; `exits` include `events`.

    Build one with `from_lives` or `from_counts`.
    """

    age: Floats
    entries: Floats
    exits: Floats
    events: Floats

    @classmethod
    def from_lives(cls, exit: ArrayLike, event: ArrayLike, entry: ArrayLike | None = None) -> Self:
        """From each life's exit age, whether it died then (1 or 0), and entry age (default 0)."""
        exit, event = non_negative(exit=exit, event=event)
        entry, _ = non_negative(entry=np.zeros_like(exit) if entry is None else entry, exit=exit)
        for row in np.flatnonzero((event != 0) & (event != 1))[:1]:
            raise InputError(f"event[{row}] is {event[row]:g}; it must be 1 or 0.")
        for row in np.flatnonzero(exit < entry - TIE_TOLERANCE)[:1]:
            raise InputError(f"exit[{row}] is {exit[row]:g}, before its entry at {entry[row]:g}.")
        observed = exit - entry > TIE_TOLERANCE
        if instant := int(event[~observed].sum()):
            warnings.warn(
                f"Deaths left out because exit equals entry, leaving no time at risk: {instant}.",
                MortalityLabWarning,
                stacklevel=2,
            )
        is_exit = np.repeat([0.0, 1.0], observed.sum())
        return cls.from_counts(
            np.concatenate([entry[observed], exit[observed]]),
            entries=1 - is_exit,
            exits=is_exit,
            events=is_exit * np.tile(event[observed], 2),
        )

    @classmethod
    def from_counts(
        cls, age: ArrayLike, entries: ArrayLike, exits: ArrayLike, events: ArrayLike
    ) -> Self:
        """From counts at ages in any order, which may repeat."""
        age, *counts = non_negative(age=age, entries=entries, exits=exits, events=events)
        if not age.size:
            raise InputError("No life has any time at risk.")
        order = np.argsort(age)
        starts = np.flatnonzero(np.diff(age[order], prepend=-np.inf) > TIE_TOLERANCE)
        distinct = age[order[starts]]
        whole = np.round(distinct)
        table = cls(
            np.where(np.abs(distinct - whole) <= TIE_TOLERANCE, whole, distinct),
            *(np.add.reduceat(count[order], starts) for count in counts),
        )
        impossible = (table.events > table.exits) | (table.exits > table.at_risk + TIE_TOLERANCE)
        for row in np.flatnonzero(impossible)[:1]:
            raise InputError(
                f"At age {table.age[row]:g} there are {table.events[row]:g} events and "
                f"{table.exits[row]:g} exits among {table.at_risk[row]:g} lives at risk."
            )
        if abs(table.entries.sum() - table.exits.sum()) > TIE_TOLERANCE:
            raise InputError("Every entry needs an exit; a survivor exits when last seen.")
        return table

    @property
    def at_risk(self) -> Floats:
        """Lives at risk at each age, and so throughout the time since the age before."""
        change = self.entries - self.exits
        return np.cumsum(change) - change
