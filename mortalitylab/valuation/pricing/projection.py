"""The projection of a frame of policies: its profits, premiums and analysis of surplus."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Literal

import numpy as np
import polars as pl
from numpy.typing import ArrayLike

from mortalitylab.diagnostics import AS_WARNINGS, Diagnostics
from mortalitylab.errors import ConvergenceError, InputError
from mortalitylab.mortality.arrays import Floats, check_choice, number, quietly
from mortalitylab.valuation.input_rows import Problems
from mortalitylab.valuation.interest import Interest, one_basis
from mortalitylab.valuation.policies import with_frequencies
from mortalitylab.valuation.pricing.basis import COSTS, Basis, Product, check_kind, schedule
from mortalitylab.valuation.pricing.cohorts import read_book
from mortalitylab.valuation.pricing.engine import ProfitEngine
from mortalitylab.valuation.pricing.flows import END, START, Clock, insured
from mortalitylab.valuation.pricing.profits import ProfitTest

Reserves = Literal["net", "gross", "zeroized"] | ArrayLike | None

_SOURCES = {
    "interest": ("interest",),
    "expenses": ("expenses", "inflation", *COSTS),
    "mortality": ("mortality",),
    "lapses": ("lapses", "anniversary_lapses", "_study"),
}


class Projection(ProfitTest):
    """The profit test of a frame of policies, as `project` returns it.

    It has every measure of a `ProfitTest`, for all the policies together.

    Attributes
    ----------
    problems : pl.DataFrame
        The `row`, `id`, `field`, `value` and `reason` of each policy that could not be projected.
        These policies are in no total.
    """

    problems: pl.DataFrame

    def __init__(self, _engine: ProfitEngine, _ids: pl.Series, _problems: pl.DataFrame) -> None:
        self._engine, self._ids, self._problems = _engine, _ids, _problems
        self.problems = _problems.drop("code")
        with quietly():
            super().__init__(_engine.totals(), _engine.product.frequency)

    def present_values(self, rate: Interest) -> pl.DataFrame:
        """The present value of each policy's cash flows and profits.

        A cash flow is discounted from its own date, and a profit from the end of its period.

        Parameters
        ----------
        rate
            The risk discount rate, or a curve.

        Returns
        -------
        pl.DataFrame
            A row for each policy, in order: `id`; its yearly `premium`; the values of its
            `premiums`, `commissions`, `expenses`, `annuities`, `claims`, `surrenders`, `maturities`
            and `acquisition`; `net_cashflow`, which is the premiums less the rest; and `npv` and
            `margin`. With reserves, `reserve` is the one held at the start of the projection.
        """
        one_basis(rate, "rate")
        with quietly():
            values = self._engine.values(rate)
            npv, income = values.pop("npv"), values["premiums"]
            reserve = {"reserve": values.pop("reserve")}
            return self._by_policy(
                premium=self._engine.book.premium,
                **values,
                net_cashflow=2 * income - sum(values.values()),
                npv=npv,
                margin=np.where(income > 0, npv / income, np.nan),
                **({} if self._engine.reserves is None else reserve),
            )

    def premiums_for(self, rate: Interest, *, margin: float = 0, npv: float = 0) -> pl.DataFrame:
        """The premium at which each policy, when new, meets a target for its profit.

        With no target the NPV is 0, so that `rate` is the internal rate of return.

        Parameters
        ----------
        rate
            The risk discount rate, or a curve.
        margin
            The target NPV, as a share of the value of the premiums.
        npv
            The target NPV of one policy. Give this or `margin`.

        Returns
        -------
        pl.DataFrame
            `id` and the yearly `premium`.

        Raises
        ------
        ConvergenceError
            If no premium meets the target for some policy.
        """
        one_basis(rate, "rate")
        if number("margin", margin) and number("npv", npv):
            raise InputError("give margin or npv, not both")
        with quietly():
            premiums = self._engine.premiums(rate, margin, number("npv", npv))
        if np.isnan(premiums).any():
            row = int(self._engine.book.rows[np.isnan(premiums)][0])
            raise ConvergenceError(f"no premium meets the target for policy {self._ids[row]}")
        return self._by_policy(premium=premiums)

    def asset_shares(self, *, opening: float = 0) -> Floats:
        """The assets built up for each policy that is in force at the end of each period.

        The assets bear every cash flow and earn the basis's interest. Reserves do not affect them.

        Parameters
        ----------
        opening
            The assets for each policy at time 0.

        Returns
        -------
        np.ndarray
            One entry for each period, before any maturity is paid.
        """
        engine = self._engine
        lines = {name: self.cashflows[name].to_numpy() for name in self.cashflows.columns}
        clock = Clock(engine.basis.interest, 0, engine.product.frequency, engine.book.periods)
        held = lines["opening_reserve"] * np.append(1, clock.discount(START, to=END))
        cash = self.signature + lines["closing_reserve"] - held
        cash[0] += number("opening", opening) * lines["in_force"][1:2].sum()
        discount = self._discount(engine.basis.interest)
        assets = np.cumsum(cash * discount) / discount + lines["maturities"]
        staying = lines["in_force"] - lines["deaths"] - lines["lapses"]
        staying = np.where(staying > 1e-12 * lines["in_force"], staying, np.nan)
        return np.asarray(assets / staying)[1:]

    def gains(self, actual: Basis, *, order: Sequence[str] = tuple(_SOURCES)) -> pl.DataFrame:
        """Actual less expected profit in each period, by source.

        Both are measured on the policies that actually start the period. Each source takes its
        actual value in turn, and keeps it while the later ones are measured.

        Parameters
        ----------
        actual
            The experience that actually occurred.
        order
            The order of the sources "interest", "expenses", "mortality" and "lapses". It must name
            every source in which the two bases differ.

        Returns
        -------
        pl.DataFrame
            `period`, `time`, the `expected` profit, the gain from each source, their `total`, and
            the `actual` profit.
        """
        check_kind("actual", actual, Basis)
        book = self._engine.book.dated([actual.mortality], self._engine.product.frequency)
        engine = replace(self._engine, book=book)
        _check_actual(engine, actual)
        for source in order:
            check_choice("a source in order", source, _SOURCES)
        if len(set(order)) < len(order):
            raise InputError(f"order names a source twice: {list(order)}")

        def profits(sources: Sequence[str]) -> Floats:
            moved = {name: getattr(actual, name) for each in sources for name in _SOURCES[each]}
            mixed = replace(engine, basis=replace(engine.basis, **moved))
            with quietly():
                return mixed.totals(actual)["profit"]

        steps = [profits(order[:done]) for done in range(len(order) + 1)]
        for left_out in _SOURCES.keys() - set(order):
            if not np.array_equal(profits([*order, left_out]), steps[-1]):
                raise InputError(f"actual differs in {left_out}, so order must name it")
        gains = dict(zip(order, np.diff(steps, axis=0), strict=True))
        columns = {
            "expected": steps[0],
            **gains,
            "total": steps[-1] - steps[0],
            "actual": steps[-1],
        }
        return self.cashflows.select("period", "time").hstack(pl.DataFrame(columns))

    def _by_policy(self, **columns: Floats) -> pl.DataFrame:
        frame = self._ids.to_frame()
        for name, values in columns.items():
            column = np.full(len(self._ids), np.nan)
            column[self._engine.book.rows] = values
            frame = frame.hstack([pl.Series(name, column, nan_to_null=True)])
        return frame


def project(
    policies: pl.DataFrame,
    basis: Basis,
    product: Product | None = None,
    *,
    pricing: Basis | None = None,
    reserves: Reserves = None,
    reserving: Basis | None = None,
    _diagnostics: Diagnostics = AS_WARNINGS,
) -> Projection:
    """Project the expected cash flows and profits of some policies on single lives.

    Parameters
    ----------
    policies
        A row for each policy, with the columns that `value_policies` takes. `years_in_force` is 0
        if absent, and negative for a policy that is yet to be sold.
    basis
        The experience that the policies are expected to have.
    product
        The product's rules. By default the periods are years and the benefits are level.
    pricing
        The basis on which a blank `premium` is set to break even, costs included.
    reserves
        "net", "gross" or "zeroized"; or a list of the reserve for each 1 of amount at the start of
        each period from issue. By default no reserves are held.
    reserving
        The basis of the reserves; by default `basis`.

    Returns
    -------
    Projection
        Policies that cannot be projected are listed in its `problems`, with a warning.

    Examples
    --------
    >>> import polars as pl
    >>> import mortalitylab as ml
    >>> terms = dict(id="T1", benefit_type="term", amount=200_000, issue_age=50, term=10)
    >>> policy = pl.DataFrame([terms | {"premium": 600}])
    >>> costs = dict(acquisition=400, maintenance=40)
    >>> basis = ml.pricing.Basis(ml.sult(), 0.05, lapses=[0.1, 0.05], **costs)
    >>> round(ml.pricing.project(policy, basis).npv(0.1), 2)
    761.25
    """
    product = product or Product()
    check_kind("product", product, Product)
    bases = {"basis": basis, "pricing": pricing or basis, "reserving": reserving or basis}
    for name, each in bases.items():
        check_kind(name, each, Basis)
    held = _checked(reserves, reserving, product)
    models = list({id(each.mortality): each.mortality for each in bases.values()}.values())
    with quietly():
        book, problems = read_book(
            with_frequencies(policies), models, product.frequency, pricing is not None, _diagnostics
        )
        longest = book.covers.periods[book.cover].max(initial=0)
        if isinstance(held, np.ndarray) and len(held) < longest:
            raise InputError(
                f"reserves has {len(held)} entries, but a policy has {longest} periods"
            )
        engine = ProfitEngine(book, product, basis, bases["reserving"], held)
        if pricing and np.isnan(book.premium).any():
            engine = _priced(engine, pricing, problems)
    return Projection(engine, policies["id"], problems.report(policies, "policies", _diagnostics))


def _checked(reserves: Reserves, reserving: Basis | None, product: Product) -> str | Floats | None:
    if isinstance(reserves, str):
        check_choice("reserves", reserves, ("net", "gross", "zeroized"))
        return reserves
    if reserving:
        raise InputError('reserving needs a method: give reserves="net", "gross" or "zeroized"')
    if reserves is None and product.reserve_share:
        raise InputError('reserve_share needs reserves: give reserves="net", "gross" or "zeroized"')
    return None if reserves is None else schedule("reserves", reserves, at_least=-np.inf)


def _check_actual(engine: ProfitEngine, actual: Basis) -> None:
    if actual.dependent != engine.basis.dependent:
        raise InputError(
            "actual and the expected basis must agree on dependent, which says whether lapse rates "
            "are dependent or independent"
        )
    cover = engine.book.cover_of(np.unique(engine.book.cover, return_index=True)[1])
    lives, years = (cover.issue_age, cover.years_ago), cover.periods / engine.product.frequency
    try:
        left = np.asarray(insured(actual.mortality, *lives).survival(years))
    except InputError as error:
        raise InputError(f"actual: {error}") from error
    with quietly():
        ended = insured(engine.basis.mortality, *lives)._joint().survival(years) < 1e-12
    if (ended & (left > 1e-6)).any():
        raise InputError("actual has survivors past the last age of the expected table")


def _priced(engine: ProfitEngine, pricing: Basis, problems: Problems) -> ProfitEngine:
    """With the blank premiums filled in, and without the policies that no premium pays for."""
    book, blank = engine.book, np.isnan(engine.book.premium)
    # At the rate earned, reserves change the value only through what surrenders are paid.
    reserves = engine.reserves if engine.product.reserve_share else None
    unpriced = replace(engine, book=book.where(blank), basis=pricing, reserves=reserves)
    premium = book.premium.copy()
    premium[blank] = unpriced.premiums(pricing.interest)
    failed = np.zeros(len(problems.sound), dtype=bool)
    failed[book.rows] = np.isnan(premium)
    problems.add("premium", failed, "is missing, and the expenses would take all of any premium")
    return replace(engine, book=replace(book, premium=premium).where(~np.isnan(premium)))
