"""Solvency II's standard formula for life underwriting risk, from Delegated Regulation 2015/35."""

from collections.abc import Iterable, Mapping

import numpy as np
import polars as pl

from mortalitylab.mortality.arrays import Floats
from mortalitylab.valuation.inforce.best_estimate import PlanPolicies
from mortalitylab.valuation.inforce.plans import PlanBasis
from mortalitylab.valuation.interest import Discounting
from mortalitylab.valuation.scenarios import Scenario

RISKS = ("mortality", "longevity", "lapse", "expense", "catastrophe")
_CORRELATIONS = np.array(  # Article 136, without disability and revision risk
    [
        [1, -0.25, 0, 0.25, 0.25],
        [-0.25, 1, 0.25, 0.25, 0],
        [0, 0.25, 1, 0.5, 0.25],
        [0.25, 0.25, 0.5, 1, 0.25],
        [0.25, 0, 0.25, 0.25, 1],
    ]
)
_LAPSE_SHOCKS = ("lapse_up", "lapse_down", "mass_lapse")
_MORTALITY = Scenario(name="mortality", mortality_multiple=1.15)
_LONGEVITY = Scenario(name="longevity", mortality_multiple=0.8)
_EXPENSE = Scenario(name="expense", expense_multiple=1.1, inflation_shift=0.01)
_CATASTROPHE, _MASS_LAPSE = 0.0015, 0.4


def losses(policies: PlanPolicies, interest: Discounting) -> dict[str, float]:
    """What each shock adds to the retained best estimate, on the policies where it rises."""
    basis, before = policies.basis, policies.values(interest).retained

    def rise(shocked: PlanBasis) -> Floats:
        return policies.on(shocked).values(interest).retained - before

    rises = {each.name: rise(basis.shocked(each)) for each in (_MORTALITY, _LONGEVITY)}
    if basis.has_costs:
        rises["expense"] = rise(basis.shocked(_EXPENSE))
    if basis.has_lapses:
        rises["lapse_up"] = rise(basis.with_lapses(lambda rate: 1.5 * rate))
        rises["lapse_down"] = rise(basis.with_lapses(lambda rate: np.maximum(rate / 2, rate - 0.2)))
    rises["mass_lapse"] = _MASS_LAPSE * np.nan_to_num(policies.if_surrendered() - before)
    rises["catastrophe"] = np.zeros(len(before))
    for life in range(1 + policies.engine.covers.two_lives.any()):
        # The extra deaths are a share of those who would have survived the year.
        surviving, doomed = policies.if_doomed(interest, life)
        insured = (life == 0) | policies.engine.covers.two_lives
        share = np.where(insured & (surviving > 0), np.minimum(_CATASTROPHE / surviving, 1), 0)
        rises["catastrophe"] += share * (doomed.retained - before)
    return {name: float(np.maximum(each, 0).sum()) for name, each in rises.items()}


def capital_table(parts: Iterable[Mapping[str, float]]) -> pl.DataFrame:
    """The `capital` table, from the losses of each part of a file."""
    parts = list(parts)
    total = {name: sum(each.get(name, 0.0) for each in parts) for name in (*RISKS, *_LAPSE_SHOCKS)}
    worst = max(_LAPSE_SHOCKS, key=total.__getitem__)
    amounts = {risk: float(total[worst if risk == "lapse" else risk]) for risk in RISKS}
    rows = [
        (risk, amount, worst if risk == "lapse" and amount else None)
        for risk, amount in (amounts | {"total": combined(amounts)}).items()
    ]
    return pl.DataFrame(rows, {"risk": str, "amount": float, "lapse_shock": str}, orient="row")


def combined(amounts: Mapping[str, float]) -> float:
    """The square root of the correlated sum."""
    each = np.array([amounts.get(risk, 0.0) for risk in RISKS])
    return float(np.sqrt(each @ _CORRELATIONS @ each))
