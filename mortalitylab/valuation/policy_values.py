"""Premiums, reserves, totals and cash flows for a frame of policies."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import polars as pl

from mortalitylab.diagnostics import AS_WARNINGS, Diagnostics
from mortalitylab.errors import InputError
from mortalitylab.mortality.arrays import SAME_TIME, ZERO, Floats, Indices, Mask, quietly
from mortalitylab.mortality.model import MortalityModel, check_model
from mortalitylab.valuation import showing
from mortalitylab.valuation.cashflows import add, yearly_totals
from mortalitylab.valuation.expenses import Expenses
from mortalitylab.valuation.input_rows import check_columns, group_names, read_numbers, totals
from mortalitylab.valuation.interest import Discounting, Interest, one_basis
from mortalitylab.valuation.policies import FREQUENCIES, TIMES, Batch, read_terms
from mortalitylab.valuation.portfolio import Portfolio

_REQUIRED = ("id", "benefit_type", "amount", "issue_age", "years_in_force")
_FLOWS = ("benefits", "net_premiums", "gross_premiums", "expenses")


@dataclass(frozen=True, eq=False)
class PolicyValues:
    """`values` has a row for each policy, in order; `problems` names those left null."""

    _values: pl.DataFrame
    _problems: pl.DataFrame
    _book: Portfolio
    _valued: Mask
    _gross_premium: Floats | None

    @property
    def values(self) -> pl.DataFrame:
        """`id`, `benefit_type`, `net_premium`, `benefits`, `net_reserve` and `gross_reserve`."""
        return self._values

    @property
    def problems(self) -> pl.DataFrame:
        """The `row`, `id`, `field`, `value` and `reason` of each policy that was not valued."""
        return self._problems.drop("code")

    def totals(self, by: str | Sequence[str] = ()) -> pl.DataFrame:
        """Counts and sums, for each combination of the policies' columns `by`.

        A total of gross reserves is null unless every valued policy in it has one.
        """
        return totals(self._book.policies, self.values.drop("id", "benefit_type"), by, "policies")

    def cashflows(self, by: str | Sequence[str] = ()) -> pl.DataFrame:
        """Expected benefits, premiums and expenses in each `year` from the valuation date, from 1.

        Gross premiums are null unless every valued policy has one, and expenses without a basis.
        """
        names = group_names(self._book.policies, by, ("year", *_FLOWS))
        rows = np.flatnonzero(self._valued)
        if not names:
            return self._cashflows(rows)
        keys = self._book.policies.select(names)[rows]
        numbered = keys.with_columns(year=pl.Series(rows)).group_by(names).agg("year").sort(names)
        frames = [
            group.select(names).join(self._cashflows(group["year"][0].to_numpy()), how="cross")
            for group in numbered.iter_slices(1)
        ]
        return pl.concat(frames or [keys.join(self._cashflows(rows), how="cross")]).sort(
            *names, "year"
        )

    def plot(self) -> Any:
        """The expected cash flows by year, as a Plotly figure."""
        return showing.yearly_figure(self.cashflows(), repr(self))

    def __repr__(self) -> str:
        return f"PolicyValues({showing.describe_values('policies', self.values['net_reserve'])})"

    def _repr_html_(self) -> str:
        return showing.frame_html(self.totals("benefit_type"), repr(self))

    def _on(self, *tables: MortalityModel) -> dict[str, Floats]:
        """Each value on other tables for the two lives, or stacks, that cover the same ages."""
        first, second = (table._dated() for table in tables)
        book = replace(self._book, terms=replace(self._book.terms, tables=(first, second)))
        with quietly():
            return book.results(book.units())[0]

    def _cashflows(self, rows: Indices) -> pl.DataFrame:
        book = self._book
        size = len(book.terms.choices["benefit_type"])
        places = rows if book.places is None else book.places[rows]

        def summed(values: Floats) -> Floats:
            return np.bincount(
                places, np.nan_to_num(np.broadcast_to(values, len(self._valued))[rows]), size
            ).astype(np.float64)

        count = np.bincount(places, minlength=size).astype(np.float64)
        amount = summed(read_numbers(book.policies, "amount").values)
        net = summed(self.values["net_premium"].to_numpy())
        gross = np.zeros(size) if self._gross_premium is None else summed(self._gross_premium)
        flows = np.zeros((len(_FLOWS), 0))
        with quietly():
            for batch in book.terms.batches(count > 0):
                sums = (array[batch.rows] for array in (count, amount, net, gross))
                flows = add(flows, _batch_flows(batch, book.expenses, *sums))
        years = len(np.trim_zeros(np.abs(flows).sum(axis=0), "b"))
        columns = dict(zip(_FLOWS, flows[:, :years], strict=True))
        if self._gross_premium is None or np.isnan(self._gross_premium[rows]).any():
            columns["gross_premiums"] = np.full(years, np.nan)
        if book.expenses is None:
            columns["expenses"] = np.full(years, np.nan)
        return pl.DataFrame({"year": np.arange(1, years + 1), **columns}, nan_to_null=True)


def value_policies(
    policies: pl.DataFrame,
    table: MortalityModel,
    interest: Interest,
    *,
    expenses: Expenses | None = None,
    second_table: MortalityModel | None = None,
    issue_interest: Interest | None = None,
    _diagnostics: Diagnostics = AS_WARNINGS,
) -> PolicyValues:
    """Each policy's net premium, and its benefits and reserves after its `years_in_force`.

    A curve starts at the valuation date. Premiums are set at `issue_interest`, which starts at each
    policy's issue and defaults to `interest`. Second lives follow `second_table`, or else `table`.
    Policies that cannot be valued are listed in the result, with a warning.
    """
    check_columns("policies", policies, _REQUIRED, ("amount", "premium", *TIMES, *FREQUENCIES))
    check_model("table", table)
    check_model("second_table", second_table or table)
    if not isinstance(expenses, Expenses | None):
        raise InputError(f"expenses must be an Expenses, not {expenses!r}")
    if "count" in policies.columns and (policies["count"].cast(float, strict=False) != 1).any():
        _diagnostics.warn(
            "count_ignored",
            "value_policies takes each row as one policy: its count is in no value or total",
        )
    now = one_basis(interest)
    issue = now if issue_interest is None else one_basis(issue_interest, "issue_interest")
    with quietly():
        terms, problems, places = read_terms(policies, table, second_table or table)
        book = Portfolio(policies, terms, problems.sound, places, issue, now, expenses)
        units = book.units()
        no_premiums = units["premiums"][0] < SAME_TIME
        problems.add("issue_age", no_premiums, "leaves no time to pay premiums")
        problems = problems if places is None else problems.spread(places)
        problems.check_number("amount", read_numbers(policies, "amount"), needed=True)
        problems.check_number("premium", own := read_numbers(policies, "premium"))
        if expenses:
            reason = "is missing, and the expenses would take all of any premium"
            problems.add("premium", ~own.given & (book.each(units["retained"][0]) <= 0), reason)
        columns, gross = book.results(units)
    valued = problems.sound
    if not valued.all():
        columns = {name: np.where(valued, values, np.nan) for name, values in columns.items()}
    nulls = not valued.all() or gross is not None
    series = [pl.Series(name, values, nan_to_null=nulls) for name, values in columns.items()]
    if gross is None:  # not by with_columns, which would copy the ids
        series.append(pl.Series("gross_reserve", dtype=pl.Float64).clear(policies.height))
    values = policies.select("id", "benefit_type").hstack(series)
    return PolicyValues(
        values, problems.report(policies, "policies", _diagnostics), book, valued, gross
    )


def _batch_flows(
    batch: Batch,
    expenses: Expenses | None,
    count: Floats,
    amount: Floats,
    net: Floats,
    gross: Floats,
) -> Floats:
    basis, none = expenses or Expenses(), np.zeros(len(count))
    initial, renewal, claim = basis._sizes(count, amount)
    flows = [
        (batch.benefits, [amount, none, none, none]),
        (batch.premiums, [none, net, gross, basis.renewal_premium_share * gross]),
    ]
    if expenses:
        extra = (basis.initial_premium_share - basis.renewal_premium_share) * gross
        flows += [
            (batch.premiums.between(0, 1), [none, none, none, extra]),
            (batch.in_force.between(0, 1), [none, none, none, initial]),
            (batch.in_force.between(1), [none, none, none, renewal]),
        ]
        if batch.claims is not None:
            flows.append((batch.claims, [none, none, none, claim]))
    total = np.zeros((len(_FLOWS), 0))
    for payments, weights in flows:
        pieces, _ = payments._pieces(Discounting(ZERO), batch.at, batch.dead)
        for piece in pieces:
            total = add(total, yearly_totals(piece, np.array(weights)))
    return total
