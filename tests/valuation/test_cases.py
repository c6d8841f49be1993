"""Worked problems in life contingencies, each with a value computed apart from this library."""

import math

import numpy as np
import pytest
from scipy.stats import norm

import mortalitylab as ml
from mortalitylab import CERTAIN, CONTINUOUS, annuity, insurance, pure_endowment

ILT, SULT = ml.ilt(), ml.sult()
ILT_LAW = ml.Makeham(0.0007, 0.00005, 10**0.04)
SELECT = ml.SelectTable(
    [[0.09, 0.11, 0.13], [0.10, 0.12, 0.14]], ml.LifeTable([0.15, 0.16, 0.17, 0.18], 63), 60
)
CASES = []


def case(name, value):
    def register(solve):
        CASES.append(pytest.param(solve, value, id=name))

    return register


def force(delta):
    return ml.Rate(force=delta)


def constant(mu):
    return ml.ConstantForce(mu).life(0)


def endowment(life, term, **options):
    return insurance(life, term, **options) + pure_endowment(life, term)


def net_loss(benefits, premiums, interest):
    return benefits - ml.premium(benefits, premiums, interest) * premiums


@case("certain-deferred-continuous", 5398.3823397)
def _():
    return 1000 * annuity(CERTAIN, 8, defer=4, frequency=CONTINUOUS).value(force(0.05))


@case("certain-geometric", 9508.2815887)
def _():
    return 500 * annuity(CERTAIN, 30, timing="immediate", growth=0.05).value(0.08)


@case("certain-linear-rate", 257.6771389)
def _():
    flow = annuity(CERTAIN, 10, frequency=CONTINUOUS, amounts=lambda t: 5 + 8 * t)
    return flow.value(force(0.09))


@case("gompertz-survival", 0.3246692576)
def _():
    return ml.Gompertz(0.01, 1.1).life(20).survival(10)


@case("weibull-survival", 0.0089960206149)
def _():
    return ml.Weibull(0.00375, 1.5).life(20).survival(10)


@case("mixture-percentile", 11.561384315)
def _():
    group = ml.Mixture([ml.ConstantForce(0.2), ml.ConstantForce(0.1)], [0.3, 0.7])
    return group.life(0).quantile(0.75)


@case("mixture-q-of-survivors", 0.078160180933)
def _():
    group = ml.Mixture([ml.ConstantForce(0.08), ml.ConstantForce(0.16)], [0.5, 0.5], start_age=30)
    return group.life(80).death_probability(1)


@case("temporary-expectancy-piecewise", 15.598520146)
def _():
    return ml.FromForce(lambda x: 0.04 if x < 40 else 0.05).life(25).expectation(term=25)


@case("curtate-variance", 2.394)
def _():
    table = ml.LifeTable.from_survivors([250, 217, 161, 107, 62, 28, 0], 80)
    return table.life(80).variance(curtate=True)


@case("span-three-ages-udd", 0.96014918591)
def _():
    return ml.LifeTable([0.0213, 0.0232, 0.0254], 26).life(26.5).survival(1.75)


@case("span-three-ages-constant-force", 0.96014549126)
def _():
    return (
        ml.LifeTable([0.0213, 0.0232, 0.0254], 26, fractional="constant_force")
        .life(26.5)
        .survival(1.75)
    )


@case("balducci-central-rate", 0.28967162473)
def _():
    return ml.LifeTable.from_survivors([800, 600], 95, fractional="balducci").to_frame()["m"][0]


@case("select-fractional-q", 8.6367280074)
def _():
    table = ml.SelectTable([[1 - 79954 / 80625, 1 - 78839 / 79954]], ml.LifeTable([1], 62), 60)
    return 1000 * table.life(60.8, selected_at=60).death_probability(0.7)


@case("select-into-ultimate", 0.458865666)
def _():
    return SELECT.life(61, selected_at=60).survival(5)


@case("select-deferred-term", 0.19025844853)
def _():
    return insurance(SELECT.life(60), 2, defer=2).value(0.03)


@case("piecewise-force-and-interest", 593.86867598)
def _():
    life = ml.FromForce(lambda t: np.where(t < 10, 0.06, 0.07)).life(0)
    curve = ml.Curve.from_force(lambda t: np.where(t < 10, 0.04, 0.05))
    return 1000 * insurance(life, frequency=CONTINUOUS).value(curve)


@case("deferred-discrete-mean", 0.070690403666)
def _():
    return insurance(constant(0.05), defer=10).value(force(0.10))


@case("varying-term-variance", 10416.225699)
def _():
    life = ml.LifeTable([0.02, 0.04, 0.06]).life(0)
    return insurance(life, amounts=[300, 350, 400]).variance(0.06)


@case("growing-benefit-variance", 0.045351473923)
def _():
    cover = insurance(constant(0.05), frequency=CONTINUOUS, amounts=lambda t: math.exp(0.06 * t))
    return cover.variance(force(0.08))


@case("stepwise-decreasing-continuous", 0.73244604606)
def _():
    return insurance(constant(0.34), frequency=CONTINUOUS, amounts=[2, 1]).value(force(0.09))


@case("mixture-annuity-variance", 14.105733638)
def _():
    life = ml.Mixture([ml.ConstantForce(0.06), ml.ConstantForce(0.03)], [0.3, 0.7]).life(0)
    return annuity(life, frequency=CONTINUOUS).variance(force(0.08))


@case("varying-annuity-variance", 114.17853915)
def _():
    return annuity(ml.LifeTable([0.05, 0.10]).life(0), amounts=[15, 20, 25]).variance(0.06)


@case("accumulated-annuity-due", 45.19113434)
def _():
    life, rate = constant(0.02), force(0.05)
    return annuity(life, 20).value(rate) / pure_endowment(life, 20).value(rate)


@case("increasing-temporary-due", 8.5596619484)
def _():
    return annuity(ILT.life(64), 4, increase=1).value(0.06)


@case("monthly-due-udd", 10.680363952)
def _():
    return annuity(ILT.life(60), frequency=12).value(0.06)


@case("quarterly-immediate", 12.636108579)
def _():
    return annuity(ILT.life(50), frequency=4, timing="immediate").value(0.06)


@case("woolhouse-two-term", 10.687018224)
def _():
    return annuity(ILT.life(60), frequency=12).value(0.06, approximation="woolhouse2")


@case("woolhouse-three-term-temporary", 9.8709167028)
def _():
    return annuity(ILT_LAW.life(60), 20, frequency=12).value(0.06, approximation="woolhouse3")


@case("apportionable-due", 10.664500924)
def _():
    rate = ml.Rate(0.06)
    flow = annuity(ILT.life(60), frequency=CONTINUOUS)
    return (rate.force / rate.nominal_discount(12) * flow).value(rate)


@case("continuous-whole-life-loss-variance", 0.159413001)
def _():
    life, rate = ml.DeMoivre(125).life(75), force(0.05)
    cover, unit = insurance(life, frequency=CONTINUOUS), annuity(life, frequency=CONTINUOUS)
    return net_loss(cover, unit, rate).variance(rate)


@case("limited-pay-continuous-term", 0.029931706076)
def _():
    life = constant(0.02)
    cover, unit = insurance(life, 20, frequency=CONTINUOUS), annuity(life, 10, frequency=CONTINUOUS)
    return ml.premium(cover, unit, force(0.05))


@case("discrete-endowment-loss-variance", 0.035233912378)
def _():
    life = ILT.life(50)
    return net_loss(endowment(life, 20), annuity(life, 20), 0.06).variance(0.06)


@case("deferred-annuity-premium", 13092.432716)
def _():
    life = constant(0.02)
    return ml.premium(40_000 * annuity(life, defer=20), annuity(life, 20), force(0.05))


@case("semicontinuous-endowment-premium", 0.0322987438)
def _():
    life = ILT.life(50)
    return ml.premium(endowment(life, 20, frequency=CONTINUOUS), annuity(life, 20), 0.06)


@case("semiannual-endowment-premium", 325.19269917)
def _():
    life = ILT.life(50)
    return ml.premium(10_000 * endowment(life, 20), annuity(life, 20, frequency=2), 0.06)


@case("refund-of-premium-deferred", 3362.6053657)
def _():
    life = ILT.life(40)
    kept = annuity(life, 5) - insurance(life, 5, increase=1)
    return ml.premium(100_000 * insurance(life, defer=5), kept, 0.06)


@case("percentile-premium-continuous", 0.077074704127)
def _():
    life = ml.DeMoivre(125).life(75)
    cover, unit = insurance(life, frequency=CONTINUOUS), annuity(life, frequency=CONTINUOUS)
    return ml.premium(cover, unit, force(0.05), loss_probability=0.2)


@case("percentile-premium-discrete", 0.0050312432185)
def _():
    life = ILT.life(35)
    return ml.premium(insurance(life), annuity(life), 0.06, loss_probability=0.5)


@case("fund-deferred-insurance", 280.65109906)
def _():
    cover = 10 * insurance(constant(0.04), defer=5, frequency=CONTINUOUS)
    return cover.normal_total(force(0.06), policies=100).ppf(norm.cdf(1.645))


@case("fund-annuities", 15253.573009)
def _():
    return (10 * annuity(ILT.life(40))).normal_total(0.06, policies=100).ppf(norm.cdf(1.645))


@case("portfolio-percentile-premium", 0.09606741573)
def _():
    life = constant(0.08)
    cover, unit = insurance(life, frequency=CONTINUOUS), annuity(life, frequency=CONTINUOUS)
    return ml.premium(cover, unit, force(0.05), loss_probability=norm.sf(1.65), policies=100)


@case("continuous-limited-pay-reserve", 0.18244860829)
def _():
    life = ml.DeMoivre(125).life(75)
    cover, unit = insurance(life, frequency=CONTINUOUS), annuity(life, 10, frequency=CONTINUOUS)
    return ml.reserve(cover, unit, force(0.05), at=5)


@case("discrete-limited-pay-reserve", 0.22307437533)
def _():
    life = ILT.life(60)
    return ml.reserve(insurance(life), annuity(life, 10), 0.06, at=5)


@case("nonlevel-term-reserve", 225.38038024)
def _():
    life = ml.LifeTable.from_survivors([900, 720, 432, 216, 0], 91).life(91)
    cover = insurance(life, amounts=[1000, 1000, 500, 500])
    return ml.reserve(cover, annuity(life, amounts=[2, 2, 1, 1]), 0.04, at=2)


@case("face-plus-reserve-premium", 1027.4216524)
def _():
    life = ml.LifeTable([0.1, 0.1]).life(0)
    path = ml.reserve_path(life, 0.08, 2, benefit=[1000, 2000], maturity=2000, reserve_refund=1)
    return path["premium"][0]


@case("interim-reserve-exact", 0.39782828677)
def _():
    life = ILT.life(50)
    return ml.reserve(endowment(life, 20), annuity(life, 20), 0.06, at=10.7)


@case("interim-reserve-linear", 0.39784768273)
def _():
    life = ILT.life(50)
    return ml.reserve(endowment(life, 20), annuity(life, 20), 0.06, at=10.7, method="interpolated")


@case("hattendorff-variance", 0.10040542816)
def _():
    life = ml.LifeTable.from_survivors([100, 75, 50, 25, 0], 90).life(90)
    return net_loss(insurance(life, 4), annuity(life, 4), 0.06).variance(0.06, at=1)


@case("yc-forward", 0.053023969319)
def _():
    return ml.Curve.from_spot([0.043, 0.048], terms=[3, 6]).forward(3, 6)


@case("ml-three-lives-first", 0.0058529920915)
def _():
    x, y, z = (ml.LifeTable([q]).life(0) for q in (0.00592, 0.00896, 0.01376))
    return x.death_probability(1, before=y & z)


@case("ml-joint-expectation", 22.058899177)
def _():
    return (ml.DeMoivre(110, alpha=2).life(20) & ml.DeMoivre(110).life(25)).expectation()


@case("ml-last-survivor-force", 0.0023234501786)
def _():
    return (ILT.life(50) | ILT.life(50)).force(10.5)


@case("ml-covariance", 2.9513888889)
def _():
    x, y = ml.DeMoivre(100).life(80), ml.DeMoivre(100, alpha=2).life(90)
    first, second = annuity(x & y, frequency=CONTINUOUS), annuity(x | y, frequency=CONTINUOUS)
    return first.covariance(second, 0)


@case("ml-second-death-fractional", 0.013392857143)
def _():
    younger, older = ml.LifeTable([0.4], 30).life(30.5), ml.LifeTable([0.6], 40).life(40.5)
    return older.death_probability(0.25, after=younger)


@case("ml-survivor-annuity", 12.71816416)
def _():
    x, y = ILT.life(50), ILT.life(60)
    both = annuity(x & y)
    return (both + 2 / 3 * (annuity(x) - both) + (annuity(y) - both) / 2).value(0.06)


@case("ml-contingent-insurance", 0.19090909091)
def _():
    return insurance(constant(0.09), after=constant(0.07), frequency=CONTINUOUS).value(force(0.06))


@case("ex-gross-premium-reserve", [19.17493777, 11.160869317])
def _():
    life = ILT.life(45)
    outgo, income = 1000 * insurance(life) + 3 * annuity(life), 0.9 * annuity(life)
    return [ml.premium(outgo, income, 0.06), ml.reserve(outgo, income, 0.06, at=1)]


@case("ex-continuous-loss", -445.74468085)
def _():
    accident, other = constant(0.004), constant(0.040)
    claims = 2000 * insurance(accident, before=other, frequency=CONTINUOUS)
    claims += 1000 * insurance(other, before=accident, frequency=CONTINUOUS)
    running = (3 - 100) * annuity(accident & other, frequency=CONTINUOUS)
    return (1.05 * claims + 50 * pure_endowment(CERTAIN, 0) + running).value(force(0.05))


@case("ex-settlement-cost", 30.879924758)
def _():
    life = ml.DeMoivre(100).life(50)
    costs = ml.Expenses(initial=16, renewal=1, claim=50).costs(life, 1000, claims=insurance(life))
    return ml.premium(1000 * insurance(life) + costs, annuity(life), 0.05)


@case("ex-policy-fee", [39.866774324, 6009.9453433])
def _():
    life = constant(-math.log(1.04 * (1 - 1 / 10.8)))  # any life whose annuity-due is 10.8
    basis = ml.Expenses(
        initial=150,
        initial_per_amount=0.002,
        initial_premium_share=0.5,
        renewal=25,
        renewal_per_amount=0.0005,
        renewal_premium_share=0.04,
    )
    amount = np.array([0, 100_000])
    outgo = amount * insurance(life) + basis.costs(life, amount)
    return ml.premium(outgo, basis.retained(annuity(life)), 0.04)


@case("yc-term-premium", [423.63075835, 118.13672057])
def _():
    life, curve = SULT.life(50), ml.Curve.from_spot([0.032, 0.035, 0.038, 0.041, 0.043])
    cover, unit = 300_000 * insurance(life, 5), annuity(life, 5)
    return [ml.premium(cover, unit, curve), ml.reserve(cover, unit, curve, at=2)]


@case("udd-deferred-death", 0.059375)
def _():
    return ml.LifeTable([0.10, 0.15]).life(0.4).death_probability(0.5, defer=0.3)


@case("udd-temporary-expectation", 0.9014516129)
def _():
    return ml.LifeTable([0.1, 0.3]).life(0.7).expectation(term=1)


@case("udd-variance-capped-lifetime", 0.02654533531)
def _():
    return ml.LifeTable([0.010, 0.011], 45).life(45).variance(term=2)


@case("udd-ilt-median", 32.35726712)
def _():
    return ILT.life(45.5).quantile(0.5)


@case("udd-ilt-quartile-fund", [37.41265118, 540.3243677])
def _():
    life = ILT.life(30)
    time = life.quantile(0.25)
    return [time, 50_000 * pure_endowment(life, time).value(0.12)]


@case("cfm-temporary-expectation", 0.7650487364)
def _():
    return (
        ml.LifeTable([0.1, 0.2], 80, fractional="constant_force").life(80.4).expectation(term=0.8)
    )


@case("udd-force-versus-exact", [0.01344492847, 0.0135121576])
def _():
    model = ml.FromSurvival(lambda x: 1 - (x / 100) ** 2, omega=100)
    return [model.force(50.25), model.to_table(0, 99).force(50.25)]


@case("cfm-interpolation-versus-exact", [0.296647172, 0.2966151737])
def _():
    model = ml.FromForce(lambda x: (80 - x) ** -0.5, omega=80)
    return [
        each.life(0).survival(10.5)
        for each in (model, model.to_table(0, 79, fractional="constant_force"))
    ]


@case("gompertz-curtate-temporary", 1.942557816)
def _():
    return ml.Gompertz(0.001, 1.05).life(60).expectation(term=2, curtate=True)


@case("insurance-pv-percentile", 1352785.864)
def _():
    cover = insurance(ml.Gompertz(0.001, 1.05).life(45), frequency=CONTINUOUS)
    return 1_000_000 / cover.quantile(force(0.06), p=0.95)


@case("contingent-order-of-deaths", 0.1809321949)
def _():
    x, y = ml.Weibull(0.002, 1).life(0), ml.Weibull(0.003, 1).life(0)
    return x.death_probability(20, before=y) - y.death_probability(20, after=x)


@case("annuity-certain-and-temporary", 15.47497874)
def _():
    return annuity(ILT.life(30), 40, certain=20).value(0.06)


@case("term-face-plus-reserve", [44.65105757, 38.36963973, 30.91797783, 22.15004531, 11.90388675])
def _():
    path = ml.reserve_path(ILT.life(55), 0.06, 5, benefit=1000, premium=0, reserve_refund=1)
    return path["reserve"].to_list()[:5]


@case("annuity-pv-exceeds-mean", [0.5807196808, 1332.069953, 0.4998545782])
def _():
    life, rate = ml.DeMoivre(40).life(0), force(0.05)
    a = 100 * annuity(life, frequency=CONTINUOUS)
    b = a + 1000 * insurance(life, 10, frequency=CONTINUOUS)
    return [1 - a.cdf(rate, a.value(rate)), b.value(rate), 1 - b.cdf(rate, b.value(rate))]


@case("increasing-cover-monthly-premium", [2541.989154, 179.1516791, 14.18903337, 1819.668056])
def _():
    life, shortcut = ILT.life(35), {"approximation": "woolhouse3_estimated"}
    cover = insurance(
        life, frequency=CONTINUOUS, amounts=lambda t: np.minimum(9000 + 1000 * np.ceil(t), 20_000)
    )
    unit = 12 * annuity(life, frequency=12)
    benefits, income = cover.value(0.06), unit.value(0.06, **shortcut)
    loss = cover - benefits / income * unit
    return [benefits, income, benefits / income, loss.value(0.06, at=10, **shortcut)]


@case("fpt-endowment", [73.43971485, 3208.918881, 0, 3288.181313, 36080.61569, 92029.17636])
def _():
    life = SULT.life(45)
    cover, unit = 100_000 * endowment(life, 20), annuity(life, 20)
    start, stop = [0, 1], [1, 20.5]
    premiums = ml.premium(cover.between(start, stop), unit.between(start, stop), 0.05)
    reserves = ml.reserve(cover, unit, 0.05, at=[1, 2, 10, 19], method="full_preliminary_term")
    return [*premiums, *reserves]


@pytest.mark.parametrize(("solve", "value"), CASES)
def test_case(solve, value):
    assert solve() == pytest.approx(value, rel=1e-7, abs=1e-10)
