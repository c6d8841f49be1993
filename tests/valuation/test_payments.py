import math
from itertools import pairwise

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.integrate import quad

import mortalitylab as ml
from mortalitylab import CERTAIN, CONTINUOUS, annuity, insurance, pure_endowment

Q = [0.1, 0.2, 0.5, 1]
T, SULT = ml.LifeTable(Q), ml.sult()
ASSUMPTIONS = ["udd", "constant_force", "balducci"]

models = st.sampled_from(
    [
        *(ml.sult(fractional=each) for each in ASSUMPTIONS),
        ml.Gompertz(3e-5, 1.1),
        ml.DeMoivre(130, 0.7),
    ]
)
rates = st.sampled_from([0, 1e-9, -0.03, 0.05, 0.4])
frequencies = st.sampled_from([1, 2, 7, 12, 0.5, CONTINUOUS])


def hundredths(low, high):
    return st.integers(100 * low, 100 * high).map(lambda n: n / 100)


@pytest.mark.parametrize("fractional", ASSUMPTIONS)
@pytest.mark.parametrize("frequency", [1, 0.3, 7, 12, CONTINUOUS])
def test_everyone_dies(fractional, frequency):
    table = ml.LifeTable(Q, fractional=fractional)
    x, y = table.life([0, 0.5, 2.9, 3]), table.life(0.5)
    for status in (x, x & y, x | y):
        assert insurance(status, frequency=frequency).value(0) == pytest.approx(1, rel=1e-12)


@pytest.mark.parametrize(
    ("found", "right", "digits"),
    [
        (lambda: annuity(T.life(0), frequency=12).value(1e-9), 2.5217, 4),
        (lambda: annuity(T.life(0), frequency=12).value(0), 2.5217, 4),
        (lambda: annuity(T.life(0.5)).value(0.05), 2.491, 3),
        (lambda: annuity(SULT.life(65.5)).value(0.05), 13.4032, 4),
        (lambda: insurance(ml.LifeTable([0.25, 1]).life(0)).variance(0.05), 0.00038564, 8),
        (
            lambda: annuity(ml.DeMoivre(100).life(60, 40), 10, frequency=CONTINUOUS).value(0),
            8.75,
            12,
        ),
        (lambda: annuity(T.life(0)).value(-0.5), 1 + 1.8 + 2.88 + 2.88, 12),
    ],
)
def test_values_that_other_software_has_got_wrong(found, right, digits):
    assert round(found(), digits) == pytest.approx(right, rel=1e-13)


def test_a_long_deferment_is_small_and_positive():
    found = annuity(SULT.life(40), defer=60, frequency=12).value(0.05)
    reaching = np.prod(1 - SULT.q[20:80]) / 1.05**60
    assert reaching < found < 3 * reaching


@given(
    hundredths(0, 2),
    hundredths(0, 3),
    hundredths(0, 1),
    hundredths(0, 1),
    st.sampled_from([1, 2, 5, 12, 0.5]),
    st.sampled_from(ASSUMPTIONS),
    rates,
)
def test_sums_match_a_list_of_every_payment(age, term, defer, at, m, fractional, i):
    def survivors(x):
        year = math.floor(x + 1e-12)
        q, s = [*Q, 1, 1, 1, 1, 1, 1][year], round(x - year, 12)
        if s == 0 or q == 1:
            share = 1 - s * q if fractional == "udd" else s == 0
        else:
            share = {"udd": 1 - s * q, "constant_force": (1 - q) ** s}.get(
                fractional, (1 - q) / (1 - q + s * q)
            )
        return math.prod(1 - rate for rate in Q[:year]) * share

    def worth(t, period):
        return (1 + 0.5 * (period // m)) * (1 + i) ** (at - t) / survivors(age + at)

    end, due, immediate, cover = round(defer + term, 9), 0, 0, 0
    for k in range(math.ceil(term * m) + 1):
        start, stop = round(defer + k / m, 13), round(defer + (k + 1) / m, 13)
        if at <= start < end:
            due += worth(start, k) * survivors(age + start) / m
        if at < stop <= end:
            immediate += worth(stop, k) * survivors(age + stop) / m
        if max(start, at) < min(stop, end):
            cover += worth(stop, k) * (
                survivors(age + max(start, at)) - survivors(age + min(stop, end))
            )
    life, options = (
        ml.LifeTable(Q, 0, fractional=fractional).life(age),
        {"defer": defer, "frequency": m, "increase": 0.5},
    )
    found = (
        annuity(life, term, **options),
        annuity(life, term, timing="immediate", **options),
        insurance(life, term, **options),
    )
    assert [each.value(i, at=at) for each in found] == pytest.approx(
        [due, immediate, cover], rel=1e-9, abs=1e-12
    )


@given(models, hundredths(20, 110), st.integers(1, 20), frequencies, rates)
def test_an_endowment_and_the_interest_on_it_make_one(model, age, half_term, m, i):
    life, term = model.life(age), 2 * half_term
    cover = insurance(life, term, frequency=m) + pure_endowment(life, term)
    whole = cover + ml.Rate(i).nominal_discount(m) * annuity(life, term, frequency=m)
    assert whole.value(i) == pytest.approx(1, rel=1e-10)
    assert whole.variance(i) == pytest.approx(0, abs=1e-16)


@given(models, hundredths(20, 90), hundredths(0, 15), frequencies, rates)
def test_deferment_is_survival_and_a_later_start(model, age, defer, m, i):
    now, later = model.life(age), model.life(age + defer)
    reaching = now.survival(defer) / (1 + i) ** defer
    for contract in (annuity, insurance):
        then, deferred = (
            contract(later, frequency=m).value(i),
            contract(now, defer=defer, frequency=m),
        )
        assert deferred.value(i, at=[0, defer]) == pytest.approx([reaching * then, then], rel=1e-10)


@given(models, hundredths(20, 90), hundredths(0, 30), frequencies, rates)
def test_the_past_and_the_future_make_the_whole(model, age, time, m, i):
    life = model.life(age)
    loss = insurance(life, frequency=m) - 0.1 * annuity(life, 20, frequency=m, timing="immediate")
    loss += annuity(life, defer=3.3, frequency=m, growth=0.01) + pure_endowment(life, 10)
    future = life.survival(time) / (1 + i) ** time * loss.value(i, at=time)
    assert loss.between(0, time).value(i) + future == pytest.approx(
        loss.value(i), rel=1e-10, abs=1e-11
    )


def test_continuous_payments_match_scipy():
    life, curve = SULT.life(80.3), ml.Curve.from_force(lambda t: 0.02 + 0.003 * t)
    edges = [2.5, 2.7, 3.2, 3.7, 4.2, 4.7, 5.2]

    def integral(rate):
        def flow(t):
            return 1.1 ** math.floor(t - 1.2) * math.exp(-0.02 * t - 0.0015 * t * t) * rate(t)

        total = sum(quad(flow, start, stop)[0] for start, stop in pairwise(edges))
        return total * math.exp(0.05 + 0.0015 * 6.25) / life.survival(2.5)

    options = {"defer": 1.2, "growth": 0.1, "frequency": CONTINUOUS}
    found = [each(life, 4, **options).value(curve, at=2.5) for each in (annuity, insurance)]
    deaths = integral(lambda t: life.survival(t) * life.force(t))
    assert found == pytest.approx([integral(life.survival), deaths], rel=1e-11)


def test_what_counts_on_a_payment_date():
    life = ml.ConstantForce(0).life(0)
    assert annuity(life, 3).value(0, at=[1, 1.01, 3]).tolist() == [2, 1, 0]
    assert annuity(life, 3, timing="immediate").value(0, at=[0.99, 1, 3]).tolist() == [3, 2, 0]
    assert pure_endowment(life, 0.3).value(0, at=[0.1 + 0.2, 0.31]).tolist() == [1, 0]


def test_a_guarantee_needs_survival_to_its_start_and_then_runs_on():
    life = T.life(0)
    pension = annuity(life, defer=1, certain=2)
    assert pension.value(0, at=[0, 1, 2]) == pytest.approx([1.8 + 0.36, 2.4, 1.5])
    assert pension.value(0, at=[0.5, 1, 1.5, 2, 2.5], dead=[life]).tolist() == [0, 0, 1, 1, 0]


def test_values_after_a_death():
    x, y = T.life(0), T.life(1)
    widow = annuity(y) - annuity(x & y)
    assert widow.value(0, at=1, dead=[x]) == pytest.approx(1.5)
    assert widow.value(0, at=1, dead=[y]) == 0
    assert insurance(x | y).value(ml.Rate(1), at=1, dead=x) == pytest.approx(0.5 / 2 + 0.5 / 4)
    assert insurance(y, after=x).value(0, at=1, dead=x) == pytest.approx(1)
    assert insurance(y, before=x).value(0, at=1, dead=x) == 0


def test_a_contingent_benefit_paid_at_the_end_of_the_year():
    x, y = ml.ConstantForce(0.03).life(0), ml.ConstantForce(0.07).life(0)
    q = -math.expm1(-0.1)
    assert insurance(x, before=y).value(0.05) == pytest.approx(0.3 * q / (q + 0.05), rel=1e-11)


def test_slow_tails_are_followed_and_divergence_is_an_error():
    life = ml.ConstantForce(0.05).life(0)
    assert annuity(life).value(ml.Rate(force=-0.04)) == pytest.approx(-1 / math.expm1(-0.01))
    assert annuity(CERTAIN, growth=0.049).value(0.05) == pytest.approx(1050)
    assert annuity(CERTAIN, 30, growth=0.05).value(0.05) == pytest.approx(30)
    late = insurance(life, amounts=lambda t: t > 200).value(0)
    assert late == pytest.approx(math.exp(-10), rel=1e-10)
    for endless in (annuity(life, growth=0.2), annuity(CERTAIN, growth=0.05)):
        with pytest.raises(ml.ConvergenceError, match="infinite"):
            endless.value(0.05)


def test_every_argument_broadcasts():
    ages, interest = np.array([[40], [50.5]]), np.array([0, 0.05])[:, None, None]
    options = {"term": [5, 10.5, np.inf], "frequency": [1, CONTINUOUS, 12], "certain": [0, 2, 5]}
    payments = np.array([1, 2, 3]) * annuity(SULT.life(ages), **options)
    own = 2 * annuity(SULT.life(50.5), 10.5, frequency=CONTINUOUS, certain=2)
    for measure in (ml.Payments.value, ml.Payments.variance):
        found = measure(payments, interest, at=[0, 1, 2])
        assert found.shape == (2, 2, 3)
        assert found[1, 1, 1] == pytest.approx(measure(own, 0.05, at=1), rel=1e-11)
        assert type(measure(own, 0.05)) is float
    assert annuity(SULT.life([])).value(0.05).shape == (0,)


def test_cash_flows():
    life = T.life(0)
    loss = (
        10 * insurance(life, 2) + 20 * pure_endowment(life, 2) - 2 * annuity(life, 2, frequency=2)
    )
    assert loss.cashflows()["time"].to_list() == [0, 0.5, 1, 1.5, 2]
    assert loss.cashflows()["expected"].to_list() == pytest.approx([-1, -0.95, 0.1, -0.81, 16.2])
    assert loss.cashflows(at=1.5)["expected"].to_list() == pytest.approx([-1, 15.3 / 0.81])
    flows = annuity(T.life([0, 2]), 1.5, frequency=CONTINUOUS).cashflows()
    listed = [[0, 0, 1, 0.95], [0, 1, 1.5, 0.4275], [1, 0, 1, 0.75], [1, 1, 1.5, 0.1875]]
    assert flows.to_numpy() == pytest.approx(np.array(listed))


X = T.life(0)


@pytest.mark.parametrize(
    ("mistake", "message"),
    [
        (lambda: annuity(X, -1), "term -1"),
        (lambda: annuity(X, defer=math.nan), "defer nan"),
        (lambda: annuity(X, frequency=0), "frequency 0"),
        (lambda: annuity(X, 2, certain=3), "certain 3"),
        (lambda: annuity(X, timing="arrears"), "timing .* 'arrears'"),
        (lambda: annuity(X, 3, amounts=[1, 2]), "term 3"),
        (lambda: annuity(45), "status must be a life"),
        (lambda: annuity(T.life([0, 1]), [1, 2, 3]), r"age \(2,\), term \(3,\)"),
        (lambda: annuity(X, [1, 2]).value([0.01, 0.02, 0.03]), r"term \(2,\), interest \(3,\)"),
        (lambda: annuity(X).value(0.05, at=-1), "at -1"),
        (lambda: annuity(X).value(0.05, at=4), "at 4"),
        (lambda: annuity(X).value(0.05, dead=[T.life(0)]), "dead must list"),
        (lambda: annuity(X).quantile(0.05, 95), "p 95"),
        (lambda: annuity(X) * math.nan, "amount nan"),
        (lambda: annuity(X) + 50, "no date"),
    ],
)
def test_mistakes_are_named(mistake, message):
    with pytest.raises(ml.InputError, match=message):
        mistake()


def test_payments_that_are_over_have_no_cash_flows():
    flows = ml.annuity(ml.sult().life(40), 5).cashflows(at=10)
    assert (flows.columns, flows.height) == (["time", "until", "expected"], 0)


def test_rows_that_repeat_are_each_valued_as_if_alone():
    """From 2,000 rows of whole numbers, each distinct row of a sum of payments is valued once."""
    random, table = np.random.default_rng(1), ml.sult()
    rows = np.array([random.integers(low, low + 9, 2500) for low in (40, 3, 1, 0)])

    def values(age, term, amount, at):
        x, y = table.life(age), table.life(age)
        cover = amount * ml.insurance(x, term) + 2 * ml.pure_endowment(x, term)
        unit = ml.annuity(x | y, term + 1, certain=1, frequency=4)
        return (cover - np.array([[1], [2]]) * unit).value(0.04, at=at)

    np.testing.assert_allclose(values(*rows)[:, :200], values(*rows[:, :200]), atol=1e-12)
