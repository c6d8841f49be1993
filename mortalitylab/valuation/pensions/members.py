"""The results of valuing a scheme's members."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property, partial
from typing import Any, NamedTuple

import numpy as np
import polars as pl

from mortalitylab.errors import InputError
from mortalitylab.mortality.arrays import Floats, Indices, Mask
from mortalitylab.mortality.model import MortalityModel
from mortalitylab.valuation import showing
from mortalitylab.valuation.cashflows import add
from mortalitylab.valuation.input_rows import group_names, totals
from mortalitylab.valuation.interest import Discounting, discounting
from mortalitylab.valuation.pensions.engine import MEASURES, Scheme
from mortalitylab.valuation.pensions.membership import ACTIVE, Tables
from mortalitylab.valuation.pensions.rules import Limits
from mortalitylab.valuation.pensions.tranches import TRANCHE
from mortalitylab.valuation.scenarios import shifted

RISE, LIGHTER, BASIS_POINT = 0.01, 0.1, 1e-4

Change = Callable[[Scheme], Scheme]


class Slice(NamedTuple):
    """The members of one tranche who share their rules."""

    tranche: str
    rows: Indices
    scheme: Scheme


@dataclass(frozen=True, eq=False)
class MemberValues:
    """The valuation of a scheme's members, from `value_members` or `value_retiree_health`.

    Attributes
    ----------
    values : polars.DataFrame
        Each member's liability and other results.
    projections : polars.DataFrame
        Each member's projected pension and replacement ratio.
    problems : polars.DataFrame
        The members who could not be valued. Their values are null, and they are in no total.
    """

    _problems: pl.DataFrame
    _members: pl.DataFrame
    _valued: Mask
    _slices: Sequence[Slice]
    _changes: Mapping[str, Change]  # by the name of the assumption that each one changes
    _shown: tuple[str, ...]
    _projections: pl.DataFrame = field(default_factory=pl.DataFrame)
    _base: list[Floats] = field(init=False)

    def __post_init__(self) -> None:
        vars(self).update(_base=[each.scheme.values() for each in self._slices])

    @cached_property
    def values(self) -> pl.DataFrame:
        """A row for each member, in the order given.

        The columns are `id`, `status`, `liability`, `normal_cost`, `future_service`, `future_pay`
        (for pensions only) and `liability_duration`.
        """
        sums = self._rows(self._base, ())[1].select(self._shown)
        return self._members.select("id", "status").hstack(_with_duration(sums))

    @property
    def projections(self) -> pl.DataFrame:
        """Each member's `id`, `projected_pension` at retirement, and `replacement_ratio`."""
        return self._members.select("id").hstack(self._projections.get_columns())

    @property
    def problems(self) -> pl.DataFrame:
        """The `row`, `id`, `field`, `value` and `reason` of each member who was not valued."""
        return self._problems.drop("code")

    def totals(self, by: str | Sequence[str] = ()) -> pl.DataFrame:
        """The members' results, added up.

        Parameters
        ----------
        by
            Columns of the members, or "tranche", by which to split the results.

        Returns
        -------
        polars.DataFrame
            The columns `by`; `members` and `not_valued`, which are counts; the sums of the amounts
            in `values`; and the `liability_duration` of each total. A member counts in each tranche
            that they hold.
        """
        source, sums = self._rows(self._base, by)
        shown = [name for name in self._shown if name in sums.columns]
        return _with_duration(totals(source, sums.select(shown), by, "members"))

    def cashflows(self, by: str | Sequence[str] = (), *, frequency: int = 1) -> pl.DataFrame:
        """The expected payments for past service, not discounted.

        Parameters
        ----------
        by
            Columns of the members, or "tranche", by which to split the results.
        frequency
            1 for a row for each year, or 12 for a row for each month.

        Returns
        -------
        polars.DataFrame
            The columns `by`, `year`, `month` (if monthly) and `benefits`. Years and months are both
            counted from 1 at the valuation date.
        """
        if frequency not in (1, 12):
            raise InputError(f"frequency must be 1 or 12, not {frequency!r}")
        source = self._holdings(by)
        names = group_names(source, by, ["year", "benefits", *(["month"] * (frequency > 1))])
        groups, places = pl.DataFrame(), np.zeros(source.height, dtype=np.intp)
        if names:
            groups = source.select(names).unique().sort(names)
            numbered = groups.with_row_index("year")
            found = source.select(names).join(
                numbered, names, nulls_equal=True, maintain_order="left"
            )
            places = found["year"].to_numpy().astype(np.intp)
        flows = np.zeros((groups.height if names else 1, 0))
        ends = np.cumsum([len(each.rows) for each in self._slices], dtype=np.intp)
        for each, own in zip(self._slices, np.split(places, ends), strict=False):
            flows = add(flows, each.scheme.cashflows(own, len(flows), frequency))
        flows = flows[:, : int(np.nonzero(flows)[1].max(initial=-1)) + 1].clip(0)
        group, period = np.indices(flows.shape).reshape(2, -1)
        columns = {name: groups[name].gather(group) for name in names}
        times = {
            "year": period // frequency + 1,
            **({"month": period + 1} if frequency > 1 else {}),
        }
        return pl.DataFrame({**columns, **times, "benefits": flows.ravel()})

    def sensitivities(self, by: str | Sequence[str] = ()) -> pl.DataFrame:
        """The results with one assumption changed at a time.

        Each rate is one percentage point higher. For "longevity", every force of mortality is a
        tenth lower.

        Parameters
        ----------
        by
            Columns of the members, or "tranche", by which to split the results.
            With "id", there are sensitivities for each member.

        Returns
        -------
        polars.DataFrame
            The columns `by`, `assumption`, `liability`, `normal_cost` and `liability_change`.
        """
        source, base = self._rows(self._base, by)
        names, frames = group_names(source, by, ["assumption", "liability_change"]), []
        for assumption, results in self._stressed.items():
            sums = self._rows(results, by)[1]
            sums = sums.with_columns(liability_change=pl.col("liability") - base["liability"])
            found = totals(source, sums, by, "members")
            frames.append(
                found.select(*names, pl.lit(assumption).alias("assumption"), *sums.columns)
            )
        stacked = pl.concat(frames)
        return stacked.sort(names, maintain_order=True) if names else stacked

    def basis_points(self, by: str | Sequence[str] = ()) -> pl.DataFrame:
        """The value of a basis point of interest and of inflation, by central differences.

        Parameters
        ----------
        by
            Columns of the members, or "tranche", by which to split the results.

        Returns
        -------
        polars.DataFrame
            The columns `by`; `interest_pv01`, the rise in the liability when interest falls by
            0.01%; and `inflation_pv01`, its rise when inflation rises by 0.01%.
        """
        columns, point = {}, BASIS_POINT
        for name, shift in (("interest_pv01", (-point, 0.0)), ("inflation_pv01", (0.0, point))):
            source, more = self._rows(self._shifted(*shift), by)
            _, less = self._rows(self._shifted(-shift[0], -shift[1]), by)
            columns[name] = (more["liability"] - less["liability"]) / 2
        return totals(source, pl.DataFrame(columns), by, "members").drop("members", "not_valued")

    def plot(self) -> Any:
        """The expected cash flows by year, as a Plotly figure."""
        return showing.yearly_figure(self.cashflows(), repr(self))

    def __repr__(self) -> str:
        return f"MemberValues({showing.describe_values('members', self.values['liability'])})"

    def _repr_html_(self) -> str:
        return showing.frame_html(self.totals("status"), repr(self))

    @cached_property
    def _stressed(self) -> dict[str, list[Floats]]:
        return {name: self._changed(change) for name, change in self._changes.items()}

    @cached_property
    def _shifts(self) -> dict[tuple[float, float], list[Floats]]:
        return {}

    def _shifted(self, interest: float, inflation: float) -> list[Floats]:
        """As `_changed`. The basis points and a study's scenarios both ask for the same ones."""
        if (interest, inflation) not in self._shifts:
            self._shifts[interest, inflation] = self._changed(
                lambda scheme: move_interest(interest, move_inflation(inflation, scheme))
            )
        return self._shifts[interest, inflation]

    def _shocked(self, interest: float, inflation: float, *tables: MortalityModel | None) -> float:
        """The total liability with both rates shifted, and on other tables if any are given."""

        def change(scheme: Scheme) -> Scheme:
            moved = move_interest(interest, move_inflation(inflation, scheme))
            return replace(moved, tables=Tables.of(*tables))

        results = self._changed(change) if tables else self._shifted(interest, inflation)
        return float(sum(each[0].sum() for each in results))

    def _changed(self, change: Change) -> list[Floats]:
        """Each slice's liability and normal cost after a change."""
        schemes = [change(each.scheme) for each in self._slices]
        return [
            base[:2] if scheme is each.scheme else scheme.values(brief=True)
            for scheme, each, base in zip(schemes, self._slices, self._base, strict=True)
        ]

    def _on(self, *tables: MortalityModel | None) -> dict[str, Floats]:
        """The liability and normal cost on other tables, or stacks of them, for the same ages."""
        return self._by_member(self._changed(partial(replace, tables=Tables.of(*tables))))

    def _by_member(self, results: list[Floats]) -> dict[str, Floats]:
        shape = results[0].shape[:-1] if results else (len(MEASURES),)
        sums = np.zeros((*shape, len(self._valued)))
        for each, values in zip(self._slices, results, strict=True):
            sums[..., each.rows] += values
        if len(sums) == len(MEASURES):  # pay is counted once, until the last tranche is taken
            pay = sums[MEASURES.index("future_pay")]
            pay[:] = 0
            for each, values in zip(self._slices, results, strict=True):
                pay[each.rows] = np.maximum(pay[each.rows], values[MEASURES.index("future_pay")])
        return dict(zip(MEASURES, np.where(self._valued, sums, np.nan), strict=False))

    def _rows(
        self, results: list[Floats], by: str | Sequence[str]
    ) -> tuple[pl.DataFrame, pl.DataFrame]:
        """The members and their results, with a row for each tranche held if `by` asks for that."""
        if not self._is_by_tranche(by):
            return self._members, pl.DataFrame(self._by_member(results), nan_to_null=True)
        stacked = np.concatenate(results or [np.zeros((len(MEASURES), 0))], axis=1)
        sums = pl.DataFrame(dict(zip(MEASURES, stacked, strict=False)))
        return self._holdings(by), sums.drop("future_pay", strict=False)

    def _holdings(self, by: str | Sequence[str]) -> pl.DataFrame:
        """The member of each row of each slice."""
        rows = np.concatenate([np.zeros(0, np.intp), *(each.rows for each in self._slices)])
        if not self._is_by_tranche(by):
            return self._members[rows]
        names = pl.Series(TRANCHE, [each.tranche for each in self._slices], pl.String)
        places = np.arange(len(names)).repeat([len(each.rows) for each in self._slices])
        return self._members[rows].with_columns(names.gather(places))

    def _is_by_tranche(self, by: str | Sequence[str]) -> bool:
        return TRANCHE in ([by] if isinstance(by, str) else by) and TRANCHE not in self._members


def move_interest(by: float, scheme: Scheme) -> Scheme:
    return replace(scheme, interest=_moved(scheme.interest, by)) if by else scheme


def move_inflation(by: float, scheme: Scheme) -> Scheme:
    benefits: Any = scheme.benefits
    if not by or not any(isinstance(rule, Limits) for _, rule in benefits.rules):
        return scheme
    return replace(scheme, benefits=replace(benefits, inflation=_moved(benefits.inflation, by)))


def longer_lives(scheme: Scheme) -> Scheme:
    return replace(scheme, tables=scheme.tables.lighter(LIGHTER))


def raise_rate(key: str, scheme: Scheme) -> Scheme:
    rules = scheme.benefits.rules
    if key == "salary_growth" and not (scheme.people.status == ACTIVE).any():
        return scheme
    rate = getattr(rules, key)
    raised = rules.model_copy(
        update={key: rate.raised(RISE) if isinstance(rate, Limits) else rate + RISE}
    )
    return replace(scheme, benefits=replace(scheme.benefits, rules=raised))  # type: ignore[type-var]


def _moved(basis: Discounting, by: float) -> Discounting:
    if basis.curve is None:
        return Discounting(np.log(np.exp(basis.force) + by))
    return discounting(shifted(basis.curve, by))


def _with_duration(sums: pl.DataFrame) -> pl.DataFrame:
    duration = pl.when(pl.col("liability") != 0).then(pl.col("weighted_time") / pl.col("liability"))
    return sums.with_columns(liability_duration=duration).drop("weighted_time")
