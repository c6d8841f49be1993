"""Reading a frame of members, with an account of the rows that cannot be valued."""

from collections.abc import Sequence

import numpy as np
import polars as pl

from mortalitylab.mortality.arrays import SAME_TIME, Floats, Mask, quietly
from mortalitylab.valuation.input_rows import (
    NumberColumn,
    Problems,
    check_columns,
    read_choices,
    read_numbers,
)
from mortalitylab.valuation.pensions.exits import service_ages
from mortalitylab.valuation.pensions.membership import (
    ACTIVE,
    DEFERRED,
    DEPENDANT,
    STATUSES,
    People,
    Tables,
)
from mortalitylab.valuation.pensions.rules import ServiceRules
from mortalitylab.valuation.states.decrements import Decrements

YOUNGEST_WORKER = 14


class MemberReader:
    """The columns of a frame of members."""

    def __init__(self, members: pl.DataFrame, numeric: Sequence[str]) -> None:
        check_columns("members", members, ("id", "status", "age"), numeric)
        self.members, self.problems = members, Problems(members.height)
        self.status = read_choices(members, "status", STATUSES)
        self.problems.check_choice("status", self.status, STATUSES, needed=True)
        self.active = self.status == ACTIVE
        self.age = self.numbers("age", np.full(members.height, True))

    def has(self, name: str | None) -> Mask:
        """Where a column is filled in."""
        return np.broadcast_to(read_numbers(self.members, name or "").given, self.active.shape)

    def numbers(self, name: str, used: Mask, default: Floats | float | None = None) -> Floats:
        """A column where it is `used`, and 0 elsewhere. Without a default it must be filled in."""
        column = read_numbers(self.members, name)
        self.problems.check_number(
            name,
            NumberColumn(np.where(used, column.values, 0.0), column.given & used),
            used & (default is None),
        )
        return np.where(used, column.filled(np.nan if default is None else default), 0.0)

    def check_service(self, name: str, service: Floats) -> None:
        reason = f"is longer than a working life: it would have begun before age {YOUNGEST_WORKER}"
        too_long = service > np.maximum(self.age - YOUNGEST_WORKER, 0) + SAME_TIME
        self.problems.add(name, too_long, reason)

    def check_ages(
        self,
        rows: Mask,
        people: People,
        tables: Tables,
        service_table: Decrements | None,
        rules: ServiceRules,
    ) -> None:
        """The age of each of `rows` must be in the table that they follow now."""
        first, last = service_ages(service_table)
        status = people.status[:, 0]
        active, dependant = rows & (status == ACTIVE), rows & (status == DEPENDANT)
        limit = np.select([active, rows & (status == DEFERRED)], [rules.last_age, rules.due_age])
        waiting = self.age < limit - SAME_TIME
        outside = waiting & active & ((self.age < first) | (self.age >= last))
        self.problems.add("age", outside, "is outside the service table", "outside_the_table")
        own_deaths = service_table is not None and service_table.causes.count("death") > 0
        with quietly():
            for table, followers in (
                (tables.before, waiting & ~(active & own_deaths)),
                (tables.retired, rows & ~waiting & ~dependant),
                (tables.dependant, dependant),
            ):
                if followers.any():
                    self.problems.check_age("age", table.model, self.age, followers)
