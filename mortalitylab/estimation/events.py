"""The event table: how many lives enter, leave and die at each exact age."""

from dataclasses import dataclass
from typing import Self

import numpy as np
from numpy.typing import ArrayLike

from mortalitylab import display
from mortalitylab.diagnostics import AS_WARNINGS
from mortalitylab.errors import InputError
from mortalitylab.estimation.arrays import non_negative
from mortalitylab.mortality.arrays import Floats

# Ages closer than this are one age, so that 0.3 ties with 0.1 + 0.2.
TIE_TOLERANCE = 1e-9


@dataclass(frozen=True, eq=False, init=False)
class EventTable:
    """How many lives enter, leave and die at each exact age: the data for curves and laws.

    Build one with `from_lives` or `from_counts`. A life is at risk after its entry, up to and
    including its exit. Ages within 1e-9 of each other are tied.

    Attributes
    ----------
    age
        The ages at which any life enters or leaves, in rising order.
    entries, exits, events
        The numbers at each age. The exits include the events.
    at_risk
        The lives at risk at each age, and throughout the time since the age before.
    """

    age: Floats
    entries: Floats
    exits: Floats
    events: Floats
    at_risk: Floats

    def __init__(self, _age: Floats, _entries: Floats, _exits: Floats, _events: Floats) -> None:
        # In place, since a table may have millions of ages: one that ties with a whole age is it.
        whole, at_risk = np.round(_age), np.zeros(_age.size)
        np.copyto(_age, whole, where=np.abs(_age - whole) <= TIE_TOLERANCE)
        np.subtract(_entries[:-1], _exits[:-1], out=at_risk[1:])
        np.cumsum(at_risk, out=at_risk)
        if (impossible := (_events > _exits) | (_exits > at_risk + TIE_TOLERANCE)).any():
            row = np.argmax(impossible)
            raise InputError(
                f"At age {_age[row]:g} there are {_events[row]:g} events and "
                f"{_exits[row]:g} exits among {at_risk[row]:g} lives at risk."
            )
        if abs(_entries.sum() - _exits.sum()) > TIE_TOLERANCE:
            raise InputError("Every entry needs an exit; a survivor exits when last seen.")
        vars(self).update(age=_age, entries=_entries, exits=_exits, events=_events, at_risk=at_risk)

    @classmethod
    def from_lives(cls, exit: ArrayLike, event: ArrayLike, entry: ArrayLike | None = None) -> Self:
        """Build an event table from individual lives.

        Parameters
        ----------
        exit
            Each life's exact age at death, or when it was last seen alive.
        event
            1 for a life that died at its exit, and 0 for one that did not.
        entry
            Each life's exact age when it was first observed; by default 0.

        Returns
        -------
        EventTable
            Of the lives with any time at risk. A death at the age of entry is left out, with a
            warning.
        """
        exit, event = non_negative(exit=exit, event=event)
        entry, _ = non_negative(entry=np.zeros_like(exit) if entry is None else entry, exit=exit)
        died, lived = event == 1, exit - entry
        if (unreadable := ~died & (event != 0)).any():
            row = np.argmax(unreadable)
            raise InputError(f"event[{row}] is {event[row]:g}; it must be 1 or 0.")
        if (backwards := lived < -TIE_TOLERANCE).any():
            row = np.argmax(backwards)
            raise InputError(f"exit[{row}] is {exit[row]:g}, before its entry at {entry[row]:g}.")
        if not (observed := lived > TIE_TOLERANCE).all():
            if instant := np.count_nonzero(died & ~observed):
                AS_WARNINGS.warn(
                    "deaths_at_entry",
                    "Deaths left out because exit equals entry, leaving no time at risk: "
                    f"{instant}.",
                )
            entry, exit, died = entry[observed], exit[observed], died[observed]
        ages, is_exit = _in_order(entry, exit)
        age, (entries, exits) = _tied(ages, [1 - is_exit, is_exit])
        events = np.zeros(age.size)
        np.add.at(events, np.searchsorted(age, np.sort(exit[died]), side="right") - 1, 1.0)
        return cls(age, entries, exits, events)

    @classmethod
    def from_counts(
        cls, age: ArrayLike, entries: ArrayLike, exits: ArrayLike, events: ArrayLike
    ) -> Self:
        """Build an event table from numbers of lives at exact ages.

        Parameters
        ----------
        age
            The ages, in any order. They may repeat.
        entries, exits, events
            The numbers at each age. The exits include the events, and every entry needs an exit.

        Returns
        -------
        EventTable
            With one row for each distinct age.
        """
        age, *counts = non_negative(age=age, entries=entries, exits=exits, events=events)
        order = np.argsort(age, kind="stable")
        age, counts = _tied(age[order], [count[order] for count in counts])
        return cls(age, *counts)

    def _repr_html_(self) -> str:
        names = ("age", "at_risk", "entries", "exits", "events")
        return display.html_table({name: getattr(self, name) for name in names}, "Event table")


def _in_order(entry: Floats, exit: Floats) -> tuple[Floats, Floats]:
    """All the ages sorted, and 1 for each that is an exit.

    Sorting is several times as fast as finding an order. The bits of an age sort as it does, and
    shifting out its sign leaves room to mark it.
    """
    keys = np.concatenate([entry, exit]).view(np.uint64)
    keys <<= 1
    keys[entry.size :] |= 1
    keys.sort()
    is_exit = (keys.astype(np.uint8) & 1).astype(np.float64)
    keys >>= 1
    return keys.view(np.float64), is_exit


def _tied(ages: Floats, counts: list[Floats]) -> tuple[Floats, list[Floats]]:
    """The first of each run of tied ages, which are in order, and each count's totals there."""
    if not ages.size:
        raise InputError("No life has any time at risk.")
    first = np.append(True, np.diff(ages) > TIE_TOLERANCE)
    later = np.flatnonzero(~first)
    totals = [count[first] for count in counts]
    for total, count in zip(totals, counts, strict=True):
        np.add.at(total, later - np.arange(1, later.size + 1), count[later])
    return ages[first], totals
