"""lifelib's BasicTerm_M and BasicTerm_ME, on the general projection engine."""

from typing import Any

import numpy as np
import polars as pl

import mortalitylab as ml
from mortalitylab import pricing

PRODUCT = pricing.Product(frequency=12, claims="start")


def basic_term_basis(mortality: pl.DataFrame, spot_rates: pl.DataFrame) -> pricing.Basis:
    """From rates by attained age and policy year, and spot rates that step each year."""
    first, q = mortality["Age"][0], mortality.drop("Age").to_numpy()
    select = np.transpose([q[year : len(q) - 5 + year, year] for year in range(5)])
    table = ml.SelectTable(select, ml.LifeTable(q[:, 5], first, fractional="constant_force"), first)
    months = np.arange(1, 12 * spot_rates.height)
    return pricing.Basis(
        table,
        ml.Curve.from_spot(spot_rates["zero_spot"].to_numpy()[months // 12], months / 12),
        lapses=[0.10, 0.08, 0.06, 0.04, 0.02],
        expenses=ml.Expenses(initial=300, initial_premium_share=1),
        maintenance=60,
        inflation=0.01,
    )


def as_policies(points: pl.DataFrame, **more: Any) -> pl.DataFrame:
    return points.select(
        id=pl.first(),
        benefit_type=pl.lit("term"),
        amount="sum_assured",
        issue_age="age_at_entry",
        term="policy_term",
        premium_frequency=12,
        **more,
    )


def basic_term_m(points: pl.DataFrame, basis: pricing.Basis) -> pricing.Projection:
    """New policies, whose monthly premium is the net one loaded by half, to the cent."""
    policies = as_policies(points, premium=12)
    unit = pricing.project(policies, basis, PRODUCT).present_values(basis.interest)
    monthly = (1.5 * unit["claims"] / unit["premiums"]).round(2)
    return pricing.project(policies.with_columns(premium=12 * monthly), basis, PRODUCT)


def basic_term_me(
    points: pl.DataFrame, rates: pl.DataFrame, basis: pricing.Basis, **reserves: Any
) -> pricing.Projection:
    """Policies in force and yet to be sold, with premiums from a table of rates."""
    policies = as_policies(
        points.join(rates, on=["age_at_entry", "policy_term"], maintain_order="left"),
        premium=12 * (pl.col("sum_assured") * pl.col("premium_rate")).round(2),
        years_in_force=pl.col("duration_mth") / 12,
        count="policy_count",
    )
    return pricing.project(policies, basis, PRODUCT, **reserves)
