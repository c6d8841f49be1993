"""Aggregate risks, Poisson processes and simulation, against closed forms."""

import math

import numpy as np
import pytest
from scipy import stats

import mortalitylab as ml
from mortalitylab import pricing
from mortalitylab.pricing import PoissonProcess, Risk


def test_exact_distributions_of_closed_families():
    counts, claim = np.arange(31), Risk.of(stats.bernoulli(0.2))
    assert (claim.total(13) + claim).pmf(30) == pytest.approx(stats.binom(14, 0.2).pmf(counts))
    assert claim.total(stats.poisson(20)).pmf(30) == pytest.approx(stats.poisson(4).pmf(counts))
    assert (2 * claim + claim).pmf(4) == pytest.approx([0.64, 0.16, 0.16, 0.04, 0])
    listed = Risk.of(stats.rv_discrete(values=([1, 3], [0.5, 0.5])))
    assert listed.total(2).pmf(6) == pytest.approx([0, 0, 0.25, 0, 0.5, 0, 0.25])
    assert listed.mgf(1) == pytest.approx((math.e + math.e**3) / 2)


def test_moment_generating_functions():
    size = Risk.of(stats.expon(scale=1000))
    assert size.total(3).mgf(0.0009) == pytest.approx(1000)
    assert size.total(stats.poisson(2)).mgf(0.0005) == pytest.approx(math.e**2)
    assert (size - Risk.of(stats.norm(5000, 10))).mgf(-0.001) == pytest.approx(
        math.exp(5.00005) / 2
    )
    assert Risk.of(stats.gamma(0.5)).mgf(0.75) == pytest.approx(2)
    assert Risk.of(stats.uniform(0, 2)).mgf(1) == pytest.approx((math.e**2 - 1) / 2)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: Risk.of(stats.expon()).mgf(1.01), "infinite"),
        (lambda: Risk.of(stats.lognorm(0.2)).mgf(0.001), "infinite"),
        (lambda: Risk.of(stats.geom(0.5)).mgf(0.7), "infinite"),
        (lambda: Risk.of(stats.expon()).total(10**5).mgf(0.5), "too large"),
        (lambda: Risk.of(stats.expon()).pmf(3), "whole numbers"),
        (lambda: Risk.of(stats.poisson(2, loc=-1)).pmf(3), "whole numbers"),
        (lambda: Risk(1, 1).total(stats.norm()), "whole numbers"),
        (lambda: Risk(1, 1).mgf(0.1), "only a mean"),
        (lambda: PoissonProcess(2).thinned(30), "share"),
        (lambda: PoissonProcess(lambda t: t).arrival(), "constant rate"),
        (lambda: pricing.Sample(range(50)).quantile(0.99), "too few"),
        (lambda: pricing.variance_parts([], 0.05, [0.5, 0.6]), "add up to 1"),
    ],
)
def test_what_has_no_answer_is_an_error(call, message):
    with pytest.raises(ml.InputError, match=message):
        call()


def test_shared_interest_is_not_diversified():
    parts = pricing.variance_parts(ml.pure_endowment(ml.CERTAIN, 1), [0, 1], [0.5, 0.5])
    assert parts == pytest.approx((0.75, 0, 0.0625))
    assert parts.total(100).variance == pytest.approx(625)


def test_poisson_processes():
    steady, rising = PoissonProcess(3), PoissonProcess(lambda t: 2 * t)
    assert (steady + rising).count(2.5, since=0.5).mean() == pytest.approx(12)
    assert steady.probability({1: 2}, given={4: 6}) == pytest.approx(stats.binom(6, 0.25).pmf(2))
    assert steady.probability({1: 2, 2: 1}) == steady.probability({1: 2}, given={1: 3}) == 0
    assert steady.arrival(4).cdf(2) == pytest.approx(steady.count(2).sf(3))
    assert (steady.thinned(0.5).covariance(4, 2), rising.covariance(3, 5)) == pytest.approx((3, 9))
    reported = steady.thinned(lambda t: stats.expon.cdf(2 - t))
    assert reported.count(2).mean() == pytest.approx(3 * (1 + math.exp(-2)))


def test_simulated_lifetimes_and_losses():
    x = ml.sult().life(60)
    loss = ml.insurance(x) - 0.02 * ml.annuity(x)
    rates = pricing.Lognormal(0.04, 0.01).scenarios(100, 1, seed=1)[:, 0]
    for sample, mean in (
        (pricing.simulate_lifetimes(x, 5000, seed=1), x.expectation()),
        (pricing.simulate_losses(loss, 0.05, 2000, seed=1), loss.value(0.05)),
        (pricing.simulate_losses(loss, rates, 100, seed=1), loss.value(rates).mean()),
    ):
        low, high = sample.mean().interval(level=0.99)
        assert low < mean < high
    again = [pricing.simulate_lifetimes(x, 5, seed=seed).values.tolist() for seed in (1, 1, 2)]
    assert again[0] == again[1] != again[2]


def test_standard_errors_are_the_spread_of_repeated_estimates():
    samples = [pricing.Sample(row) for row in np.random.default_rng(1).gamma(2, size=(400, 2000))]
    for measure, at in (("quantile", 0.95), ("tail_expectation", 0.95), ("probability_below", 1)):
        values, errors = np.transpose([getattr(sample, measure)(at) for sample in samples])
        assert errors.mean() == pytest.approx(values.std(), rel=0.12)
