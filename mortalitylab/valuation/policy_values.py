"""Premiums, reserves, best estimates and cash flows for a frame of policies."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import polars as pl
from numpy.typing import ArrayLike

from mortalitylab.diagnostics import AS_WARNINGS, Diagnostics
from mortalitylab.errors import InputError
from mortalitylab.groups import folded
from mortalitylab.mortality.arrays import SAME_TIME, Floats, Mask, quietly
from mortalitylab.mortality.model import MortalityModel
from mortalitylab.valuation import showing
from mortalitylab.valuation.expenses import Expenses
from mortalitylab.valuation.inforce.basis import PolicyBasis
from mortalitylab.valuation.inforce.capital import capital_table
from mortalitylab.valuation.inforce.changes import MEASURES, policy_movement
from mortalitylab.valuation.inforce.plans import Plan
from mortalitylab.valuation.inforce.portfolio import Portfolio
from mortalitylab.valuation.inforce.projected import FLOWS, ProjectedPolicies
from mortalitylab.valuation.inforce.reinsurance import Treaty
from mortalitylab.valuation.input_rows import check_columns, group_names, read_numbers, totals
from mortalitylab.valuation.interest import Interest, one_basis
from mortalitylab.valuation.policies import FREQUENCIES, TIMES, read_terms, with_frequencies
from mortalitylab.valuation.pricing.basis import periods_a_year
from mortalitylab.valuation.scenarios import Scenario, scenario_totals

_REQUIRED = ("id", "benefit_type", "amount", "issue_age", "years_in_force")


@dataclass(frozen=True, eq=False)
class PolicyValues:
    """The values of a frame of policies, as `value_policies` returns them."""

    _values: pl.DataFrame
    _problems: pl.DataFrame
    _projected: ProjectedPolicies

    @property
    def values(self) -> pl.DataFrame:
        """A row for each policy, in order. A policy that is in `problems` has null values.

        `id` and `benefit_type` are the policy's own. `net_premium` is yearly, or single. `benefits`
        is the expected present value of future benefits, and `net_reserve` is that less future net
        premiums. `gross_reserve` allows for expenses and the policy's own premium, and is null with
        neither. `best_estimate` also allows for lapses, inflation and plans; `ceded` is the
        reinsurers' part of it, and `retained` is the rest.
        """
        return self._values

    @property
    def problems(self) -> pl.DataFrame:
        """The `row`, `id`, `field`, `value` and `reason` of each policy that was not valued."""
        return self._problems.drop("code")

    def totals(self, by: str | Sequence[str] = ()) -> pl.DataFrame:
        """The number of policies and the sum of each value.

        Parameters
        ----------
        by
            Columns of the policies to total by.

        Returns
        -------
        pl.DataFrame
            The columns `by`, `policies`, `not_valued`, and each sum of `values`. A total of gross
            reserves is null unless every valued policy in it has one.
        """
        book, values = self._projected.book, self.values.drop("id", "benefit_type")
        counts = None if book.count is None else np.where(self._projected.valued, book.count, 1)
        return totals(book.policies, values, by, "policies", counts)

    def cashflows(
        self, by: str | Sequence[str] = (), *, frequency: int | str = "yearly"
    ) -> pl.DataFrame:
        """Expected cash flows from the valuation date, on the basis of the best estimate.

        Parameters
        ----------
        by
            Columns of the policies to total by.
        frequency
            "yearly" or "monthly".

        Returns
        -------
        pl.DataFrame
            `year` and, if monthly, `month`, each counted from 1 at the valuation date; `benefits`,
            `net_premiums`, `gross_premiums` (null unless every policy has one) and `expenses` (null
            without any). With lapses, plans or reinsurance, also `outgo` (benefits and expenses
            less premiums), `ceded_benefits`, `ceded_premiums` and `retained_outgo`.
        """
        if (periods := periods_a_year(frequency)) not in (1, 12):
            raise InputError(f"cash flows are yearly or monthly, not {periods} times a year")
        projected, policies = self._projected, self._projected.book.policies
        times = ["year", "month"] if periods > 1 else ["year"]
        names, rows = group_names(policies, by, (*times, *FLOWS)), np.flatnonzero(projected.valued)
        if not names:
            return projected.cashflows(rows, periods)
        keys = policies.select(names)[rows]
        numbered = keys.with_columns(year=pl.Series(rows)).group_by(names).agg("year").sort(names)
        frames = [
            group.select(names).join(
                projected.cashflows(group["year"][0].to_numpy(), periods), how="cross"
            )
            for group in numbered.iter_slices(1)
        ]
        frames = frames or [keys.join(projected.cashflows(rows, periods), how="cross")]
        return pl.concat(frames).sort(*names, *times)

    def scenarios(self, scenarios: Sequence[Scenario] = ()) -> pl.DataFrame:
        """The net reserve and the best estimate in each of some scenarios, before reinsurance.

        Parameters
        ----------
        scenarios
            The changes to the basis. By default they are the usual sensitivities.

        Returns
        -------
        pl.DataFrame
            `scenario`, `measure`, `total` and `change`. The rows of the scenario "base" also have
            `modified_duration` and `basis_point_value`, the rise for a basis point less interest.
        """
        if not all(isinstance(each, Scenario) for each in scenarios):
            raise InputError(f"scenarios must be a list of Scenario, not {scenarios!r}")
        base = {name: float(self.values[name].sum()) for name in MEASURES}
        projected = self._projected
        return scenario_totals(base, projected.shocked, scenarios or projected.usual_scenarios)

    def capital(self) -> pl.DataFrame:
        """Solvency II's life underwriting risks, net of reinsurance, and their combination.

        Returns
        -------
        pl.DataFrame
            `risk` and `amount`; and for lapse risk, the `lapse_shock` that costs most.
        """
        return capital_table(self._projected.losses())

    def movement(
        self, opening: "PolicyValues", years: float, *, deaths: Sequence[object] | None = None
    ) -> pl.DataFrame:
        """How the totals moved to these from an earlier valuation.

        Parameters
        ----------
        opening
            The earlier valuation. A policy has the same `id` in both.
        years
            The time between the two.
        deaths
            The ids of the policies that ended by death. Without them, only annuitants have died.

        Returns
        -------
        pl.DataFrame
            `measure`, `step` and `amount`. The steps before "closing" add up to it.
        """
        return policy_movement(opening, self, years, deaths, value_on)

    def plot(self) -> Any:
        """The expected cash flows by year, as a Plotly figure."""
        return showing.yearly_figure(self.cashflows(), repr(self))

    def __repr__(self) -> str:
        return f"PolicyValues({showing.describe_values('policies', self.values['net_reserve'])})"

    def _repr_html_(self) -> str:
        return showing.frame_html(self.totals("benefit_type"), repr(self))

    def _on(self, *tables: MortalityModel) -> dict[str, Floats]:
        """Each reserve on other tables for the two lives, or stacks, that cover the same ages."""
        first, second = (table._dated() for table in tables)
        book = self._projected.book
        book = replace(book, terms=replace(book.terms, tables=(first, second)), engine=None)
        with quietly():
            return book.results(book.units())[0]


def value_policies(
    policies: pl.DataFrame,
    table: MortalityModel,
    interest: Interest,
    *,
    expenses: Expenses | None = None,
    second_table: MortalityModel | None = None,
    issue_interest: Interest | None = None,
    lapses: ArrayLike | pl.DataFrame | None = None,
    anniversary_lapses: Mapping[int, float] | ArrayLike | None = None,
    inflation: float | None = None,
    maintenance: float | None = None,
    surrender_cost: float | None = None,
    plans: Mapping[str, Plan] | None = None,
    reinsurance: Sequence[Treaty] = (),
    _diagnostics: Diagnostics = AS_WARNINGS,
) -> PolicyValues:
    """Each policy's net premium, reserves and best estimate after its `years_in_force`.

    `lapses` and the arguments after it affect the best estimate and cash flows, not the reserves.

    Parameters
    ----------
    policies
        A row for each policy, with `id`, `benefit_type` ("term", "whole_life", "endowment",
        "pure_endowment" or "annuity"), `amount`, `issue_age` and `years_in_force`. The optional
        columns are `term`, `defer`, `premium`, `premium_term`, `premium_frequency`,
        `benefit_frequency`, `count` and `plan`; and for two lives, `second_issue_age`, `pays_on`
        and `alive`.
    table, second_table
        The mortality of first lives, and of second lives if it differs.
    interest
        A rate, or a curve that starts at the valuation date.
    expenses
        The costs of a policy, at the prices of the valuation date.
    issue_interest
        The interest from each policy's issue at which net premiums are set; by default `interest`.
    lapses
        The yearly rate, a list by policy year, or one group's rows of a lapse study's `lapse_table`
        or `crude_rates`. Lapses fall on premium dates, after deaths. The share that a study found
        on anniversaries stays on them.
    anniversary_lapses
        Further lapses at the very end of some policy years, as in `{10: 0.6}`.
    inflation
        The yearly rise in costs, other than shares of premium.
    maintenance, surrender_cost
        A yearly cost for each policy, spent month by month; and the cost of each lapse.
    plans
        A `Plan` for each value of the column `plan` that has assumptions or terms of its own.
    reinsurance
        `QuotaShare` and `YearlyRenewableTerm` treaties. Each applies to what earlier ones leave.

    Returns
    -------
    PolicyValues
        Policies that cannot be valued are listed in its `problems`, with a warning.

    Examples
    --------
    >>> import polars as pl
    >>> import mortalitylab as ml
    >>> terms = dict(id="A1", benefit_type="endowment", amount=100_000, issue_age=45, term=20)
    >>> policies = pl.DataFrame([terms | {"years_in_force": 10.5, "premium_frequency": 12}])
    >>> round(ml.value_policies(policies, ml.sult(), 0.05).values["net_reserve"][0], 2)
    40459.49
    """
    if not isinstance(expenses, Expenses | None):
        raise InputError(f"expenses must be an Expenses, not {expenses!r}")
    usual = Plan(
        lapses=lapses,
        anniversary_lapses=anniversary_lapses,
        inflation=inflation,
        expenses=expenses,
        maintenance=maintenance,
        surrender_cost=surrender_cost,
    )
    treaties = list(reinsurance) if isinstance(reinsurance, Sequence) else [reinsurance]
    basis = PolicyBasis(
        table, second_table or table, interest, issue_interest, usual, plans or {}, treaties
    )
    policies = with_plans_spelled(with_frequencies(policies), basis.named_plans)
    valued = value_on(policies, basis, _diagnostics)
    warn_of_unused_plans(basis.named_plans, policies, _diagnostics)
    return valued


def with_plans_spelled(policies: pl.DataFrame, names: Sequence[str]) -> pl.DataFrame:
    """A `plan` that differs from one of `names` only in case or spacing is that plan."""
    if not names or not isinstance(policies, pl.DataFrame) or "plan" not in policies.columns:
        return policies
    spelled, plan = {folded(name): name for name in names}, policies["plan"].cast(pl.String)
    others = set(plan.unique().drop_nulls()) - set(names)
    changes = {each: spelled[folded(each)] for each in others if folded(each) in spelled}
    return policies.with_columns(plan.replace(changes)) if changes else policies


def warn_of_unused_plans(
    names: Sequence[str], policies: pl.DataFrame, diagnostics: Diagnostics
) -> None:
    """A plan's name that is mistyped would leave its policies on the usual basis in silence."""
    held = set(policies["plan"].cast(pl.String).unique()) if names else set()
    if unused := [name for name in names if name not in held]:
        others = sorted(held - {*names, None})
        diagnostics.warn(
            "plan_unused",
            f"No policy has the plan {', '.join(map(repr, unused))}, so what is said of it has no "
            f"effect.{' The other plans are: ' + ', '.join(others[:12]) + '.' if others else ''}",
        )


def _warn_of_assumed_premiums(
    projected: ProjectedPolicies, has_premium: Mask, diagnostics: Diagnostics
) -> None:
    """A level premium that is worked out for a policy is not the base of a pattern."""
    lacking = np.broadcast_to(~has_premium, len(projected.valued))
    if not projected.basis.plans or not lacking.any():
        return
    varying = (p for p in projected.plans if np.any(np.not_equal(p.basis.product.premiums, 1)))
    if any(lacking[plan.rows].any() for plan in varying):
        diagnostics.warn(
            "premium_assumed",
            "Some policies have no premium, though their plan has a pattern of premiums. The "
            "pattern is applied to their level premium, so their best estimate is probably wrong. "
            "Give each its premium.",
        )


def value_on(policies: pl.DataFrame, basis: PolicyBasis, diagnostics: Diagnostics) -> PolicyValues:
    """Value a frame of policies on a whole basis."""
    required = (*_REQUIRED, *["plan"] * bool(basis.named_plans))
    check_columns(
        "policies", policies, required, ("amount", "premium", "count", *TIMES, *FREQUENCIES)
    )
    now, expenses = one_basis(basis.interest), basis.usual.expenses
    issue = now
    if basis.issue_interest is not None:
        issue = one_basis(basis.issue_interest, "issue_interest")
    with quietly():
        terms, problems, places = read_terms(policies, basis.table, basis.second_table)
        book = Portfolio.of(policies, terms, problems.sound, places, issue, now, expenses)
        units = book.units()
        no_premiums = units["premiums"][0] < SAME_TIME
        problems.add("issue_age", no_premiums, "leaves no time to pay premiums")
        problems = problems if places is None else problems.spread(places)
        problems.check_number("amount", read_numbers(policies, "amount"), needed=True)
        problems.check_number("count", read_numbers(policies, "count"))
        problems.check_number("premium", own := read_numbers(policies, "premium"))
        if expenses:
            reason = "is missing, and the expenses would take all of any premium"
            problems.add("premium", ~own.given & (book.each(units["retained"][0]) <= 0), reason)
        basis.check_tables(policies, terms, places, problems)
        columns, gross = book.results(units)
        projected = ProjectedPolicies(book, basis, problems.sound, units, gross)
        columns |= projected.best_estimates(columns)
    _warn_of_assumed_premiums(projected, own.given, diagnostics)
    valued = projected.valued
    if not valued.all():
        columns = {name: np.where(valued, values, np.nan) for name, values in columns.items()}
    series = [
        pl.Series(name, values, nan_to_null=not valued.all() or name == "gross_reserve")
        for name, values in columns.items()
    ]
    if gross is None:  # not by with_columns, which would copy the ids
        series.insert(3, pl.Series("gross_reserve", dtype=pl.Float64).clear(policies.height))
    values = policies.select("id", "benefit_type").hstack(series)
    return PolicyValues(values, problems.report(policies, "policies", diagnostics), projected)
