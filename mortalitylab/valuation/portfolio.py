"""Premiums, reserves, totals and cash flows for a frame of policies."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace

import numpy as np
import polars as pl

from mortalitylab.errors import InputError
from mortalitylab.mortality.adjusted import check_model
from mortalitylab.mortality.arrays import SAME_TIME, ZERO, Floats, Indices, Mask, quietly
from mortalitylab.mortality.model import MortalityModel
from mortalitylab.valuation.cashflows import add, yearly_totals
from mortalitylab.valuation.expenses import Expenses
from mortalitylab.valuation.interest import Discounting, Interest, one_basis
from mortalitylab.valuation.payments import Payments
from mortalitylab.valuation.policies import FREQUENCIES, TIMES, Batch, Terms, read_terms
from mortalitylab.valuation.records import check_columns, group_names, read_numbers, totals

_REQUIRED = ("id", "benefit_type", "amount", "issue_age", "years_in_force")
_FLOWS = ("benefits", "net_premiums", "gross_premiums", "expenses")


@dataclass(frozen=True, eq=False)
class _Book:
    """What the cash flows are worked out from, if they are asked for."""

    policies: pl.DataFrame
    terms: Terms
    places: Indices | None
    valued: Mask
    expenses: Expenses | None


@dataclass(frozen=True, eq=False)
class PolicyValues:
    """`values` has a row for each policy, in order; `problems` names those left null."""

    values: pl.DataFrame
    problems: pl.DataFrame
    _book: _Book = field(repr=False)
    _gross_premium: Floats | None = field(repr=False)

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
        rows = np.flatnonzero(self._book.valued)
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

    def _cashflows(self, rows: Indices) -> pl.DataFrame:
        book = self._book
        size = len(book.terms.choices["benefit_type"])
        places = rows if book.places is None else book.places[rows]

        def summed(values: Floats) -> Floats:
            return np.bincount(
                places, np.nan_to_num(np.broadcast_to(values, len(book.valued))[rows]), size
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
    now = one_basis(interest)
    issue = now if issue_interest is None else one_basis(issue_interest, "issue_interest")
    with quietly():
        terms, problems, places = read_terms(policies, table, second_table or table)
        units = _unit_values(terms, problems.sound, issue, now, expenses)
        problems.add(
            "issue_age", units["premiums"][0] < SAME_TIME, "leaves no time to pay premiums"
        )

        def each(unit: Floats) -> Floats:
            return unit.copy() if places is None else unit.take(places, mode="clip")

        problems = problems if places is None else problems.spread(places)
        amount = read_numbers(policies, "amount")
        problems.check_number("amount", amount, needed=True)
        rate = units["benefits"][0] / units["premiums"][0]
        columns = {
            "net_premium": each(rate),
            "benefits": each(units["benefits"][1]),
            "net_reserve": each(units["benefits"][1] - rate * units["premiums"][1]),
        }
        for column in columns.values():
            column *= amount.values
        gross = None
        if "premium" in policies.columns or expenses:
            own = read_numbers(policies, "premium")
            problems.check_number("premium", own)
            gross, outgo, income = (
                np.broadcast_to(own.values, policies.height),
                columns["benefits"],
                each(units["premiums"][1]),
            )
            if expenses:
                cost, outgo = (
                    each(units["for_policy"][k]) + each(units["for_amount"][k]) * amount.values
                    for k in (0, 1)
                )
                retained, income = each(units["retained"][0]), each(units["retained"][1])
                reason = "is missing, and the expenses would take all of any premium"
                problems.add("premium", ~own.given & (retained <= 0), reason)
                gross = own.filled(cost / retained)
            columns["gross_reserve"] = outgo - gross * income
    valued = problems.sound
    if not valued.all():
        columns = {name: np.where(valued, values, np.nan) for name, values in columns.items()}
    nulls = not valued.all() or gross is not None
    series = [pl.Series(name, values, nan_to_null=nulls) for name, values in columns.items()]
    values = policies.select("id", "benefit_type").hstack(series)
    if gross is None:
        values = values.with_columns(gross_reserve=pl.lit(None, pl.Float64))
    book = _Book(policies, terms, places, valued, expenses)
    return PolicyValues(values, problems.report(policies, "policies"), book, gross)


def _unit_values(
    terms: Terms, sound: Mask, issue: Discounting, now: Discounting, expenses: Expenses | None
) -> dict[str, Floats]:
    """Values at issue (line 0) and at the valuation date (line 1) of each distinct policy."""
    names = [
        "benefits",
        "premiums",
        *(["retained", "for_policy", "for_amount"] if expenses else []),
    ]
    units = {name: np.full((2, len(sound)), np.nan) for name in names}
    for batch in terms.batches(sound):
        today = replace(now, origin=batch.at) if now.curve else now

        def both(payments: Payments, batch: Batch = batch, today: Discounting = today) -> Floats:
            values = payments._value(issue, ZERO, ()), payments._value(today, batch.at, batch.dead)
            return np.array([np.broadcast_to(value, len(batch.rows)) for value in values])

        found = {"benefits": both(batch.benefits), "premiums": both(batch.premiums)}
        if expenses:
            first_year = both(batch.premiums.between(0, 1))
            found["retained"] = (1 - expenses.renewal_premium_share) * found["premiums"]
            found["retained"] -= (
                expenses.initial_premium_share - expenses.renewal_premium_share
            ) * first_year
            events = (
                both(batch.in_force.between(0, 1)),
                both(batch.in_force.between(1)),
                found["benefits"] * batch.has_claims,
            )
            for name, sizes in (("for_policy", (1.0, 0.0)), ("for_amount", (0.0, 1.0))):
                costs = expenses._sizes(*map(np.array, sizes))
                found[name] = np.tensordot(costs, events, axes=1)
            found["for_amount"] += found["benefits"]
        for name, values in found.items():
            units[name][0, batch.rows], units[name][1, batch.rows] = values
    return units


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
        (batch.benefits, [amount, none, none, claim * batch.has_claims]),
        (batch.premiums, [none, net, gross, basis.renewal_premium_share * gross]),
    ]
    if expenses:
        extra = (basis.initial_premium_share - basis.renewal_premium_share) * gross
        flows += [
            (batch.premiums.between(0, 1), [none, none, none, extra]),
            (batch.in_force.between(0, 1), [none, none, none, initial]),
            (batch.in_force.between(1), [none, none, none, renewal]),
        ]
    total = np.zeros((len(_FLOWS), 0))
    for payments, weights in flows:
        pieces, _ = payments._pieces(Discounting(ZERO), batch.at, batch.dead)
        for piece in pieces:
            total = add(total, yearly_totals(piece, np.array(weights)))
    return total
