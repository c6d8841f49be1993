"""Many rows at once share columns in several ways. Each must give what one row alone gives."""

import numpy as np
import pytest

import mortalitylab as ml

SULT = ml.sult()
LEVEL = ml.LifeTable([*SULT.q[:100], 1], 20, fractional="constant_force")
MODELS = {
    "udd": SULT,
    "open": ml.LifeTable(SULT.q[:90], 20),
    "balducci": ml.sult(fractional="balducci"),
    "select": ml.SelectTable(0.5 * SULT.q[:50, None] * [1, 1.2, 1.5], SULT, 20),
    "constant_force": LEVEL,
    "steep": ml.sult(fractional="constant_force"),
    "generational": ml.GenerationalTable(
        LEVEL, ml.ImprovementScale(0.02), year=2025, base_year=2015
    ),
    "law": ml.Makeham(0.00022, 2.7e-6, 1.124),
}
CURVE = ml.Curve.from_spot([0.01, 0.03, 0.04], [0.5, 3, 10])


def contracts(model, age, term, defer, frequency, **options):
    life = model.life(age, selected_at=np.floor(age))
    options |= {"defer": defer, "frequency": frequency}
    return [
        ml.insurance(life, term, **options),
        ml.annuity(life, term, **options),
        ml.annuity(life, term, timing="immediate", certain=0.5, **options),
    ]


def check(model, interest, at, age, term, defer, frequency, **options):
    together = [
        payments.value(interest, at=at)
        for payments in contracts(model, age, term, defer, frequency, **options)
    ]
    for row in range(0, len(age), len(age) // 8):
        own = (np.broadcast_to(a, age.shape)[row] for a in (age, term, defer, frequency))
        alone = [
            payments.value(interest, at=at[row]) for payments in contracts(model, *own, **options)
        ]
        assert [values[row] for values in together] == pytest.approx(alone, rel=1e-10, abs=1e-14)


@pytest.mark.parametrize("model", MODELS)
@pytest.mark.parametrize("frequency", [1, 12, 2.5, ml.CONTINUOUS])
@pytest.mark.parametrize("interest", [0.05, -0.03])
def test_fractional_ages(model, frequency, interest):
    size = 240 if frequency == ml.CONTINUOUS else 3000  # enough to pay for a column at each lag
    at, age, term = np.random.default_rng(0).uniform([0, 20, 1], [9, 70, 35], (size, 3)).T
    check(MODELS[model], interest, at, age, term, np.arange(size) % 3, frequency)


def test_fractional_ages_with_varying_amounts_on_a_curve():
    at, age, term = np.random.default_rng(1).uniform([0, 60, 1], [9, 63, 35], (240, 3)).T
    for table in SULT, LEVEL:
        check(table, CURVE, at, age, term, 0.25, 4, increase=0.1, growth=0.02)
        check(table, CURVE, at, age, term, 0.1, 4, amounts=np.sqrt)


def test_fractional_ages_in_the_last_year_of_a_table():
    ages = np.linspace(3, 3.999, 300)
    found = ml.annuity(ml.LifeTable([0.1, 0.2, 0.5, 1]).life(ages), frequency=4).value(0)
    left = np.maximum(4 - ages[:, None] - np.arange(4) / 4, 0)
    assert found == pytest.approx(left.sum(axis=1) / (4 - ages) / 4, rel=1e-11)


@pytest.mark.parametrize("frequency", [1, 12])
@pytest.mark.parametrize("highest", [0.98, 1 - 1e-9])
def test_constant_force_up_to_a_q_of_1_against_a_plain_sum(frequency, highest):
    q = np.array([0.001, 0.3, highest, 0.6, 1])
    steps = np.arange(0, 4801, 5)  # in 1200ths of a year, so that birthdays are exact
    later = steps[:, None] + np.arange(5 * frequency + 1) * (1200 // frequency)
    year, part = np.divmod(np.minimum(later, 4801), 1200)
    alive = np.cumprod([1, *(1 - q)])[year] * (1 - q[year]) ** (part / 1200)
    alive /= alive[:, :1]
    v = 1.04 ** -(np.arange(alive.shape[1]) / frequency)
    life = ml.LifeTable(q, fractional="constant_force").life(steps / 1200)
    annuity = ml.annuity(life, frequency=frequency).value(0.04)
    assert annuity == pytest.approx(alive @ v / frequency, rel=1e-11)
    insurance = ml.insurance(life, frequency=frequency).value(0.04)
    assert insurance == pytest.approx(-np.diff(alive) @ v[1:], rel=1e-11)


def test_repeated_whole_numbers():
    random = np.random.default_rng(2)
    at, age, term, defer = random.integers([0, 20, 1, 0], [60, 70, 99, 70], (2500, 4)).T
    term = np.where(term % 5, term, np.inf)
    check(SULT, 0.04, at, age, term, defer, random.choice([1, 4], 2500))


def test_columns_too_many_for_one_block():
    at, age = np.random.default_rng(3).uniform([0, 20], [9, 70], (1200, 2)).T
    check(MODELS["law"], 0.04, at, age, np.inf, 0, 12)


def test_early_terms_are_not_drowned_by_later_ones():
    found = ml.insurance(SULT.life(20), term=[1, 100]).value(-0.5)
    assert found[0] == pytest.approx(2 * SULT.q[0], rel=1e-11)
