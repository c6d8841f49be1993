"""A `Rate` serves wherever interest does, and the wrong life or payments name the right call."""

import polars as pl
import pytest

import mortalitylab as ml
from mortalitylab import pensions, pricing, states

TABLE = ml.sult()
X = TABLE.life(45)
WORKER = states.MultiState({("well", "dead"): 0.02}).life(45)
COVER, UNIT = ml.insurance(X, 10), ml.annuity(X, 10)
BY_STATE = states.annuity(WORKER, "well", 10)
POLICY = pl.DataFrame(
    {"id": 1, "benefit_type": "term", "amount": 1, "issue_age": 45, "years_in_force": 2, "term": 9}
)
MEMBER = pl.DataFrame({"id": 1, "status": "pensioner", "age": 70, "pension": 1})
ACCOUNT = {"issue_age": 45, "premiums": [100] * 3}


def liability(*arguments, **keys):
    return pensions.value_members(MEMBER, TABLE, *arguments, **keys).values["liability"][0]


@pytest.mark.parametrize(
    "call",
    [
        lambda i: COVER.value([i, 0.02])[0],
        lambda i: COVER.value(ml.Curve.from_spot([0.02, i])),
        lambda i: COVER.value(ml.Curve.from_forward([0.02, i])),
        lambda i: ml.premium(COVER, UNIT, i, loss_probability=0.005),
        lambda i: ml.reserve_path(X, i, 10, benefit=1)["reserve"][3],
        lambda i: ml.LifeTable([0.1, 0.2, 1], 60).commutation(i)["N"][0],
        lambda i: ml.value_policies(POLICY, TABLE, i, issue_interest=i).values["net_reserve"][0],
        lambda i: BY_STATE.value({"well": i, "dead": 0}),
        lambda i: BY_STATE.reserves(i, [1])["well"][0],
        lambda i: liability(i, inflation=i, increases={"margin": -0.01}),
        lambda i: liability({"segments": [i, 0.03, i]}),
        lambda i: pricing.project(POLICY.with_columns(premium=0.1), pricing.Basis(TABLE, i)).npv(i),
        lambda i: pricing.variance_parts(COVER, [i, 0.02], [0.5, 0.5]).systematic,
        lambda i: pricing.UniversalLife(
            **ACCOUNT, kind="B", amount=999, coi=0.01, credited=i, coi_interest=[i, 0]
        ).account()["account"][-1],
        lambda i: pricing.UnitLinked(**ACCOUNT).fund(i)["fund"][-1],
    ],
)
def test_a_rate_is_taken_as_its_effective_rate(call):
    assert call(ml.Rate(nominal=0.06, frequency=2)) == pytest.approx(call(0.0609), rel=1e-9)


def test_commutation_columns_warn_of_a_rate_in_per_cent():
    with pytest.warns(ml.MortalityLabWarning, match="interest 5 is taken as 500%"):
        TABLE.commutation(5)


def test_a_rate_of_return_is_yearly_however_short_the_periods():
    policy = pricing.UnitLinked(**ACCOUNT, frequency=12)
    monthly = policy.fund(ml.Rate(nominal=0.12, frequency=12))["fund"]
    assert monthly[-1] == pytest.approx(policy.fund(0.01)["fund"][-1])


@pytest.mark.parametrize(
    ("call", "advice"),
    [
        (lambda: ml.annuity(WORKER, "well", 10), "use states.annuity"),
        (lambda: ml.insurance(status=WORKER), "states.insurance"),
        (lambda: ml.pure_endowment(WORKER, "well", 10), "states.pure_endowment"),
        (lambda: ml.reserve_path(WORKER, 0.05, 10), "use states.annuity"),
        (lambda: ml.annuity(TABLE), r"table.life\(45\)"),
        (lambda: states.annuity(X, term=10), "use mortalitylab.annuity"),
        (lambda: states.insurance(X, "dead"), "mortalitylab.insurance"),
        (lambda: ml.premium(BY_STATE, BY_STATE, 0.05), r"states.Contract\(benefits, premiums\)"),
        (lambda: ml.reserve(COVER, BY_STATE, 0.05, 1), r"value\(interest, at=, state=\)"),
        (lambda: states.Contract(COVER, UNIT), "use mortalitylab.premium"),
        (lambda: COVER + BY_STATE, "with states.annuity"),
        (lambda: BY_STATE - COVER, "with states.annuity"),
        (lambda: states.structured_settlement(X, {"well": 1}), "use mortalitylab.annuity"),
        (lambda: X & WORKER, "use states.couple"),
        (lambda: WORKER | X, "use states.couple"),
        (lambda: 1000 - COVER, r"pure_endowment\(life, term=0\)"),
        (lambda: pricing.project_states(X, 5, 0.05), "use pricing.project"),
    ],
)
def test_the_wrong_kind_names_the_right_call(call, advice):
    with pytest.raises(ml.InputError, match=advice):
        call()
