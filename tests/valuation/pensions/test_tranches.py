"""Tranches, inflation and keys from columns, against the sums written out in plain_loop.py."""

import datetime as dt

import numpy as np
import polars as pl
import pytest
from pytest import approx  # noqa: PT013

import mortalitylab as ml
from mortalitylab import pensions
from mortalitylab.states import Decrements, Instant
from mortalitylab.valuation.pensions import stand_ins

from . import plain_loop
from .plain_loop import Loop

WITHDRAWALS, DEATHS = {53: 0.1, 57: 0.2}, {55: 0.02, 62: 0.03}
BASIS = {
    "table": ml.LifeTable(list(plain_loop.Q.values()), 15),
    "pre_retirement_table": ml.LifeTable(list(plain_loop.WORKING_Q.values()), 15),
    "spouse_table": ml.LifeTable(list(plain_loop.SPOUSE_Q.values()), 15),
    "interest": {"segments": plain_loop.SEGMENTS},
    "inflation": ml.Curve.from_forward(plain_loop.FORWARD_INFLATION),
    "service_table": Decrements({"withdrawal": Instant(WITHDRAWALS), "death": Instant(DEATHS)}),
    "spouse_age_difference": -3,
    "salary_growth": 0.03,
    "frequency": 4,
    "accrual": 0.02,
}
RULES = {
    "old": {"retirement_age": 60, "increases": 0.03, "revaluation": 0.04, "guarantee": 5},
    "mid": {
        "retirement_age": 65,
        "increases": {"floor": 0, "cap": 0.05},
        "revaluation": {"cap": 0.05},
        "spouse_fraction": 0.5,
        "guarantee": 5,
    },
    "new": {
        "retirement_age": 65,
        "increases": {"floor": 0, "cap": 0.025},
        "revaluation": {"floor": 0.02, "cap": 0.03},
        "spouse_fraction": 0.4,
    },
}
IN_COLUMNS = {k: {"pension": f"p_{k}", "service": f"s_{k}", **own} for k, own in RULES.items()}
MEMBERS = pl.DataFrame(
    {
        "id": ["a", "b", "c", "d", "e"],
        "status": ["active", "deferred", "deferred", "pensioner", "dependant"],
        "age": [51.3, 48.6, 62.2, 67.4, 63.0],
        "salary": [1000, None, None, None, None],
        "s_old": [5, None, None, None, None],
        "s_mid": [8, None, None, None, None],
        "s_new": [11, None, None, None, None],
        "p_old": [None, 100, 50, 300, 20],
        "p_mid": [None, 200, None, 250, 30],
        "p_new": [None, 300, 70, 150, None],
    }
)


def value(frame=MEMBERS, **keys):
    return pensions.value_members(frame, **BASIS | {"tranches": IN_COLUMNS} | keys)


def loops(next_increase=None):
    for row in MEMBERS.rows(named=True):
        for name, rules in RULES.items():
            loop, pension = Loop(row["age"], next_increase=next_increase, **rules), row[f"p_{name}"]
            if row["status"] == "active":
                loop.active(0.02 * 1000 * row[f"s_{name}"], 0.03, WITHDRAWALS, DEATHS)
            elif pension and row["status"] == "deferred":
                loop.deferred(pension)
            elif pension:
                loop.guarantee = max(loop.retirement_age + loop.guarantee - loop.age, 0)
                if row["status"] == "dependant":
                    loop.guarantee = loop.spouse_fraction = 0
                loop.pensioner(pension)
            if loop.flows:
                yield row["id"], name, loop


@pytest.mark.parametrize(("day", "wait"), [(None, None), ("04-01", 0.25), ("01-01", 1.0)])
def test_values_and_cash_flows_agree_with_a_plain_loop(day, wait):
    found, expected = value(increase_date=day, date=dt.date(2025, 1, 1)), list(loops(wait))
    totals = found.totals(["id", "tranche"])
    assert {(i, name): v for i, name, v in totals["id", "tranche", "liability"].rows()} == approx(
        {(i, name): loop.value for i, name, loop in expected}, rel=1e-11
    )
    flows = found.cashflows("tranche", frequency=12).filter(tranche="new")
    months = np.zeros(1500)
    for t, amount in (flow for _, name, loop in expected if name == "new" for flow in loop.flows):
        months[int(12 * t + 1e-8)] += amount
    assert flows["benefits"].to_numpy() == approx(months[: flows.height], rel=1e-9, abs=1e-9)
    assert flows["year"][:13].to_list() == [1] * 12 + [2]
    timed = sum(t * x * plain_loop.discount(t) for *_, loop in expected for t, x in loop.flows)
    total = found.totals().row(0, named=True)
    assert total["liability_duration"] == approx(timed / total["liability"], rel=1e-11)


def in_rows(frame=MEMBERS):
    parts = (
        frame.select(*frame.columns[:4], tranche=pl.lit(k), pension=f"p_{k}", service=f"s_{k}")
        for k in RULES
    )
    return pl.concat(parts).filter(pl.coalesce("pension", "service").is_not_null())


def test_a_row_for_each_tranche_gives_what_columns_give():
    rows = in_rows().with_columns(nra=pl.when(tranche="old").then(60))
    nra = {"retirement_age": {"column": "nra", "default": 65}}
    found = value(rows, tranches={name: own | nra for name, own in RULES.items()})
    assert found.values.equals(value().values)


@pytest.mark.parametrize(
    ("change", "reason"),
    [
        ({"tranche": "odd"}, "not one of the study's tranches"),
        ({"tranche": "mid"}, "more than one row"),
        ({"age": 40.0}, "differs between"),
    ],
)
def test_a_member_whose_rows_disagree_is_not_valued_in_part(change, reason):
    [(column, wrong)] = change.items()
    cell = pl.when(id="b", tranche="old").then(pl.lit(wrong)).otherwise(column).alias(column)
    with pytest.warns(ml.MortalityLabWarning, match=reason):
        found = value(in_rows().with_columns(cell), tranches=RULES)
    assert found.values.filter(pl.col("liability").is_null())["id"].to_list() == ["b"]


@pytest.mark.parametrize("method", ["projected_unit", "traditional_unit"])
def test_dividing_service_into_like_tranches_changes_nothing(method):
    keys = {"retirement_age": 65, "death_lump_sum": 3, "vesting": 26, "method": method}
    keys["service_weights"] = {0: 1, 20: 0.5, 30: 0}
    whole = value(MEMBERS[0].with_columns(service=24), tranches={}, **keys)
    parts = value(MEMBERS[0], tranches={name: {"service": f"s_{name}"} for name in RULES}, **keys)
    assert parts.values.row(0)[2:] == approx(whole.values.row(0)[2:], rel=1e-12)
    assert parts.projections.row(0) == approx(whole.projections.row(0))


def test_future_service_counts_in_the_last_tranche_unless_another_is_named():
    def costs(**old):
        found = value(tranches=IN_COLUMNS | {"old": IN_COLUMNS["old"] | old}).totals("tranche")
        return found.filter(pl.col("normal_cost") > 0)["tranche"].to_list()

    assert (costs(), costs(accruing=True)) == (["new"], ["old"])


def test_numbers_from_columns_are_as_if_each_member_had_a_scheme():
    own = {"nra": [60, 62.5, None, None, None], "rate": [0.01, None, None, None, None]}
    own |= {"share": [0.3, 0.6, 0.0, 0.5, None], "cap": [0.02, 0.03, 0.04, 0.02, 0.05]}
    frame = MEMBERS.with_columns(pl.DataFrame(own, strict=False), service="s_old", pension="p_old")

    def liabilities(rows, nra, rate, share, cap):
        keys = {"retirement_age": nra, "accrual": rate, "spouse_fraction": share}
        return value(rows, tranches={}, increases={"cap": cap}, **keys).values["liability"]

    columns = [{"column": "nra", "default": 65}, *({"column": name} for name in list(own)[1:])]
    alone = [
        liabilities(frame[k], nra or 65, rate, share or 0, cap).item()
        for k, (nra, rate, share, cap) in enumerate(zip(*own.values(), strict=True))
    ]
    assert liabilities(frame, *columns).to_list() == approx(alone, rel=1e-12)
    with pytest.warns(ml.MortalityLabWarning, match="2 of 5 .* nra 600.0 cannot be used"):
        liabilities(frame.with_columns(pl.col("nra") * 10), *columns)


def test_a_tranche_that_nobody_holds_may_take_a_key_from_a_column():
    widow = MEMBERS.filter(id="e").with_columns(nra=60)
    tranches = IN_COLUMNS | {"new": IN_COLUMNS["new"] | {"retirement_age": {"column": "nra"}}}
    assert value(widow, tranches=tranches).values.equals(value(widow).values)


def test_a_crowd_is_valued_as_its_members_are_singly(monkeypatch):
    random = np.random.default_rng(1)
    crowd = MEMBERS[[0, 1, 3] * 200].with_columns(
        pl.col("age") + random.uniform(0, 0.25, 600),
        id=pl.int_range(600),
        site=pl.int_range(600) % 2,
    )
    table = ml.GenerationalTable(
        BASIS["table"], ml.ImprovementScale(0.02), year=2025, base_year=2015
    )
    keys = {"table": table, "increase_date": "04-06", "date": dt.date(2025, 1, 1)}
    results = []
    for limit in (stand_ins.MOST_VALUED_SINGLY, 1000):
        monkeypatch.setattr(stand_ins, "MOST_VALUED_SINGLY", limit)
        found = value(crowd, **keys)
        flows = found.cashflows("site", frequency=12)["benefits"].to_numpy()
        results.append((found.values[:, 2:7].to_numpy(), flows))
    assert results[0][0] == approx(results[1][0], rel=1e-9)
    assert results[0][1] == approx(results[1][1], rel=1e-6, abs=1e-6)


def test_basis_points_and_the_inflation_sensitivity():
    def liability(interest=0.05, inflation=0.03):
        return value(interest=interest, inflation=inflation).totals()["liability"].item()

    found = value(interest=0.05, inflation=0.03)
    assert found.basis_points().row(0) == approx(
        (
            (liability(interest=0.0499) - liability(interest=0.0501)) / 2,
            (liability(inflation=0.0301) - liability(inflation=0.0299)) / 2,
        )
    )
    changed = found.sensitivities().filter(assumption="inflation")["liability"].item()
    assert changed == approx(liability(inflation=0.04))


def test_projected_pensions_and_stepped_pay():
    member = pl.DataFrame({"id": 1, "status": "active", "age": 63.5, "service": 10, "salary": 100})
    keys = {"accrual": 0.02, "retirement_age": 65, "salary_growth": 0.1}
    for rises, pay in (("smooth", 100 * 1.1**1.5), ("stepped", (110 + 121) / 2)):
        found = pensions.value_members(
            member, ml.sult(), 0.05, salary_rises=rises, **keys
        ).projections
        assert found["projected_pension", "replacement_ratio"].row(0) == approx((0.23 * pay, 0.23))
    saved = pensions.defined_contribution(
        64,
        100,
        retirement_age=65,
        contribution=0.1,
        returns=0.21,
        annuity_factor=10,
        salary_growth=0.44,
        frequency=2,
        salary_rises="smooth",
    )
    assert saved.fund == approx(10 / 2.2 * 1.1 + 10 * 1.2 / 2.2)


def test_a_file_of_pensioners_needs_no_rules():
    retired = pl.DataFrame({"id": 1, "status": "pensioner", "age": 70, "pension": 1})
    found = pensions.value_members(retired, ml.sult(), 0.05).values["liability"].item()
    assert found == approx(12.0083, abs=5e-5)  # the published table's annuity-due at 70


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"inflation": None}, "follows inflation"),
        ({"accrual": None}, "accrual: missing, and there are active members in the tranche old"),
        ({"increase_date": "04-01"}, "needs the valuation date"),
        ({"increase_date": "April"}, "not a month and day"),
        ({"increases": {"floor": 0.05, "cap": 0.03}}, "is above the cap"),
        ({"increases": {"cap": 5}}, "write 5% as 0.05"),
        ({"interest": {"segments": [0.05, 0.06]}}, "segments"),
        ({"tranches": {"x": {"pension": "p_od"}}}, "no column 'p_od'.*Did you mean 'p_old'"),
        ({"tranches": {"x": {"increase": 0.1}}}, "tranches.x: unknown key 'increase'"),
        ({"tranches": {"x": {"pension": "p_old"}, "y": {"pension": "p_old"}}}, "would both count"),
    ],
)
def test_mistakes_are_named(keys, message):
    with pytest.raises(ml.InputError, match=message):
        value(**keys)
