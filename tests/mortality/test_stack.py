"""Many tables at once, against the general path on each table in turn."""

import numpy as np
import polars as pl
import pytest

import mortalitylab as ml
from mortalitylab import pensions, states
from mortalitylab.mortality.stack import Stack

MULTIPLES = (0.7, 1.0, 1.6)
ULTIMATE = ml.Gompertz(3e-5, 1.1).to_table(40, 110).closed()
SELECT = ml.SelectTable(np.outer(ULTIMATE.q[:40], [0.4, 0.8]), ULTIMATE, 40)
SCALE = ml.ImprovementScale(np.linspace(0.03, 0, 70), 40)
KINDS = {
    "ultimate": ULTIMATE.scaled,
    "select": SELECT.scaled,
    "generational": lambda k: ml.GenerationalTable(
        SELECT.scaled(k), SCALE, year=2025.3, base_year=2015
    ),
}
CURVE = ml.Curve.from_spot([0.02, 0.04], [1, 10])


def policies(count=90):
    random, row = np.random.default_rng(1), pl.int_range(pl.len())
    kind = random.choice(["term", "whole_life", "endowment", "annuity"], count)
    return pl.DataFrame(
        {
            "id": range(count),
            "benefit_type": kind,
            "amount": random.uniform(1, 9, count),
            "issue_age": random.uniform(45, 70, count),
            "years_in_force": random.uniform(0, 9, count),
            "benefit_frequency": random.choice([12, 12, 12, 1], count),
            "premium_frequency": 4,
        }
    ).with_columns(
        term=pl.when(pl.col("benefit_type") != "whole_life").then(15),
        second_issue_age=pl.when(row < 6).then(61),
        pays_on=pl.when(row < 6).then(pl.lit("last_survivor")),
    )


@pytest.mark.parametrize("interest", [0.04, CURVE], ids=["flat", "curve"])
@pytest.mark.parametrize("kind", KINDS)
def test_policies(kind, interest):
    tables, costs = [*map(KINDS[kind], MULTIPLES)], ml.Expenses(initial=0.1, renewal=0.01)
    each = [
        ml.value_policies(policies(), table, interest, expenses=costs, second_table=ULTIMATE)
        for table in tables
    ]
    for name, found in each[0]._on(Stack(tables), ULTIMATE).items():
        np.testing.assert_allclose(found, [one.values[name] for one in each], atol=1e-11)


@pytest.mark.parametrize("interest", [0.04, CURVE], ids=["flat", "curve"])
@pytest.mark.parametrize("kind", KINDS)
def test_members(kind, interest):
    members = pl.DataFrame(
        {
            "id": range(6),
            "status": ["active"] * 3 + ["deferred", "pensioner", "pensioner"],
            "age": [50.2, 50.7, 66, 55.5, 70, 81.3],
            "married": [1.0, 0, 1, 1, 0, 0.5],
        }
    ).with_columns(service=10, salary=100, pension=20)
    scheme = {
        "service_table": states.Decrements({"withdrawal": 0.03, "ill_health": 0.01}),
        **{"accrual": 0.02, "retirement_age": 65, "frequency": 4, "guarantee": 5},
        **{"spouse_fraction": 0.5, "death_lump_sum": 2, "ill_health_table": ULTIMATE},
    }
    tables = [*map(KINDS[kind], MULTIPLES)]
    each = [pensions.value_members(members, table, interest, **scheme) for table in tables]
    found = each[0]._on(Stack(tables), None, ULTIMATE)
    for name in ("liability", "normal_cost"):  # a stack gives only those that intervals need
        np.testing.assert_allclose(found[name], [one.values[name] for one in each], rtol=1e-11)


def test_a_table_that_closes_early_still_values_the_oldest_life():
    tables = [ml.LifeTable([0.5, 0.5, 0.5, 1]), ml.LifeTable([0.5, 1, 1, 1])]
    annuity = {"benefit_type": "annuity", "amount": 1, "issue_age": 0, "years_in_force": 2}
    valued = ml.value_policies(pl.DataFrame([{"id": 1, **annuity}]), tables[0], 0)
    stack = Stack(tables)
    assert valued._on(stack, stack)["benefits"].ravel() == pytest.approx([1.5, 1])
