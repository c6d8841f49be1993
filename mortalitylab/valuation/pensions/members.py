"""Reading a frame of members, and the results of valuing them."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property, partial
from typing import Any

import numpy as np
import polars as pl

from mortalitylab.mortality.arrays import SAME_TIME, ArrayMap, Floats, Mask, quietly
from mortalitylab.mortality.model import MortalityModel
from mortalitylab.valuation import showing
from mortalitylab.valuation.input_rows import (
    NumberColumn,
    Problems,
    check_columns,
    group_names,
    read_choices,
    read_numbers,
    totals,
)
from mortalitylab.valuation.interest import Curve, Discounting
from mortalitylab.valuation.pensions.engine import MEASURES, Scheme
from mortalitylab.valuation.pensions.exits import service_ages
from mortalitylab.valuation.pensions.membership import ACTIVE, PENSIONER, STATUSES, Tables
from mortalitylab.valuation.pensions.rules import ServiceRules
from mortalitylab.valuation.states.decrements import Decrements

YOUNGEST_WORKER = 14
RISE, LIGHTER = 0.01, 0.1

# From the name of an assumption to the scheme with that assumption changed.
Scenarios = Mapping[str, Callable[[Scheme], Scheme]]


class MemberReader:
    """The columns of a frame of members, with an account of the rows that cannot be valued."""

    def __init__(self, members: pl.DataFrame, numeric: Sequence[str]) -> None:
        check_columns("members", members, ("id", "status", "age"), numeric)
        self._members, self.problems = members, Problems(members.height)
        self.status = read_choices(members, "status", STATUSES)
        self.problems.check_choice("status", self.status, STATUSES, needed=True)
        self.active = self.status == ACTIVE
        self.age = self.numbers("age", np.full(members.height, True))
        self.service = self.numbers("service", self.active)
        reason = f"is longer than a working life: it would have begun before age {YOUNGEST_WORKER}"
        too_long = self.service > np.maximum(self.age - YOUNGEST_WORKER, 0) + SAME_TIME
        self.problems.add("service", too_long, reason)

    def numbers(self, name: str, used: Mask, default: Floats | float | None = None) -> Floats:
        """A column where it is `used`, and 0 elsewhere. Without a default it must be filled in."""
        column = read_numbers(self._members, name)
        self.problems.check_number(
            name,
            NumberColumn(np.where(used, column.values, 0.0), column.given & used),
            used & (default is None),
        )
        return np.where(used, column.filled(np.nan if default is None else default), 0.0)

    def check_ages(
        self, tables: Tables, service_table: Decrements | None, rules: ServiceRules
    ) -> None:
        """Each member's age must be in the table that they follow now."""
        first, last = service_ages(service_table)
        limit = np.where(self.active, rules.last_age, rules.retirement_age)
        waiting = (self.status != PENSIONER) & (self.age < limit - SAME_TIME)
        outside = waiting & self.active & ((self.age < first) | (self.age >= last))
        self.problems.add("age", outside, "is outside the service table", "outside_the_table")
        own_deaths = service_table is not None and service_table.causes.count("death") > 0
        with quietly():
            before = waiting & ~(self.active & own_deaths)
            self.problems.check_age("age", tables.before.model, self.age, before)
            self.problems.check_age("age", tables.retired.model, self.age, ~waiting)


@dataclass(frozen=True, eq=False)
class MemberValues:
    """`values` has a row for each member, in order; `problems` names those left null."""

    _problems: pl.DataFrame
    _members: pl.DataFrame
    _valued: Mask
    _scheme: Scheme
    _scenarios: Scenarios
    _shown: tuple[str, ...]
    _sums: pl.DataFrame = field(init=False)

    def __post_init__(self) -> None:
        sums = pl.DataFrame(self._measures(self._scheme), nan_to_null=True)
        vars(self).update(_sums=sums.select(self._shown))

    @cached_property
    def values(self) -> pl.DataFrame:
        """`id`, `status`, `liability`, `normal_cost` and the other results."""
        return self._members.select("id", "status").hstack(_with_duration(self._sums))

    @property
    def problems(self) -> pl.DataFrame:
        """The `row`, `id`, `field`, `value` and `reason` of each member who was not valued."""
        return self._problems.drop("code")

    def totals(self, by: str | Sequence[str] = ()) -> pl.DataFrame:
        """Counts, sums and duration, for each combination of the members' columns `by`."""
        return _with_duration(totals(self._members, self._sums, by, "members"))

    def cashflows(self, by: str | Sequence[str] = ()) -> pl.DataFrame:
        """The expected `benefits` for past service in each `year` from now, counted from 1."""
        names = group_names(self._members, by, ["year", "benefits"])
        keys = self._members.filter(self._valued).select(names)
        groups, places = pl.DataFrame(), np.zeros(self._valued.sum(), dtype=np.intp)
        if names:
            groups = keys.unique().sort(names)
            numbered = groups.with_row_index("year")
            found = keys.join(numbered, on=names, nulls_equal=True, maintain_order="left")
            places = found["year"].to_numpy().astype(np.intp)
        flows = self._scheme.cashflows(places, groups.height if names else 1)
        flows = flows[:, : int(np.nonzero(flows)[1].max(initial=-1)) + 1]
        group, year = np.indices(flows.shape).reshape(2, -1)
        columns = {name: groups[name].gather(group) for name in names}
        return pl.DataFrame({**columns, "year": year + 1, "benefits": flows.ravel()})

    def sensitivities(self, by: str | Sequence[str] = ()) -> pl.DataFrame:
        """The results with each `assumption` changed in turn, and the `liability_change`.

        A rate is one point higher; for "longevity", every force of mortality is a tenth lower.
        `by="id"` gives them for each member.
        """
        names = group_names(self._members, by, ["assumption", "liability_change"])
        frames = []
        for assumption, sums in self._stressed.items():
            change = (sums["liability"] - self._sums["liability"]).alias("liability_change")
            found = totals(
                self._members, sums.select("liability", "normal_cost", change), by, "members"
            )
            frames.append(
                found.select(
                    *names,
                    pl.lit(assumption).alias("assumption"),
                    "liability",
                    "normal_cost",
                    "liability_change",
                )
            )
        stacked = pl.concat(frames)
        return stacked.sort(names, maintain_order=True) if names else stacked

    def plot(self) -> Any:
        """The expected cash flows by year, as a Plotly figure."""
        return showing.yearly_figure(self.cashflows(), repr(self))

    def __repr__(self) -> str:
        return f"MemberValues({showing.describe_values('members', self.values['liability'])})"

    def _repr_html_(self) -> str:
        return showing.frame_html(self.totals("status"), repr(self))

    @cached_property
    def _stressed(self) -> dict[str, pl.DataFrame]:
        return {
            name: pl.DataFrame(self._measures(change(self._scheme), brief=True), nan_to_null=True)
            for name, change in self._scenarios.items()
        }

    def _on(self, *tables: MortalityModel | None) -> dict[str, Floats]:
        """Each measure on other tables, or stacks of them, that cover the same ages."""
        return self._measures(replace(self._scheme, tables=Tables.of(*tables)))

    def _measures(self, scheme: Scheme, brief: bool = False) -> dict[str, Floats]:
        values = scheme.values(brief)
        results = np.full((*values.shape[:-1], len(self._valued)), np.nan)
        results[..., self._valued] = values
        return dict(zip(MEASURES, results, strict=False))


def higher_interest(scheme: Scheme) -> Scheme:
    basis = scheme.interest
    if basis.curve is None:
        return replace(scheme, interest=Discounting(np.log(np.exp(basis.force) + RISE)))
    raised = Curve(partial(_spot_rates_raised, basis.log_discount), basis.curve._breaks)
    return replace(scheme, interest=replace(basis, curve=raised))


def longer_lives(scheme: Scheme) -> Scheme:
    return replace(scheme, tables=scheme.tables.lighter(LIGHTER))


def higher(rate: str) -> Callable[[Scheme], Scheme]:
    return partial(_rate_raised, rate)


def _rate_raised(rate: str, scheme: Scheme) -> Scheme:
    rules = scheme.benefits.rules
    raised = rules.model_copy(update={rate: getattr(rules, rate) + RISE})
    return replace(scheme, benefits=replace(scheme.benefits, rules=raised))  # type: ignore[type-var]


def _spot_rates_raised(log_discount: ArrayMap, t: Floats) -> Floats:
    return t * np.log(np.exp(-log_discount(t) / np.maximum(t, 1e-12)) + RISE)


def _with_duration(sums: pl.DataFrame) -> pl.DataFrame:
    duration = pl.when(pl.col("liability") != 0).then(pl.col("weighted_time") / pl.col("liability"))
    return sums.with_columns(liability_duration=duration).drop("weighted_time")
