import numpy as np
import polars as pl
import pytest
from scipy import optimize, stats
from support import reference, reference_spells

import mortalitylab as ml
from mortalitylab import experience as ex

X = np.arange(100) + 0.5
RISING = 2e-5 * 1.11**X
HP = dict(zip("ABCDEFGH", [6e-4, 0.01, 0.1, 8e-4, 9, 21, 5e-5, 1.1], strict=True))
HUMP = 8e-4 * np.exp(-9 * np.log(np.maximum(X - 0.5, 1e-9) / 21) ** 2)
LAWS = {
    "weibull": (1e-11 * X**5, {"k": 1e-11, "n": 5}),
    "kannisto": (RISING / (1 + RISING), {"B": 2e-5, "c": 1.11}),
    "beard": (RISING / (1 + 2 * RISING), {"B": 2e-5, "c": 1.11, "D": 4e-5}),
    "perks": ((1e-3 + RISING) / (1 + 2 * RISING), {"A": 1e-3, "B": 2e-5, "c": 1.11, "D": 4e-5}),
    "gm(2,3)": (
        2e-3 - 2e-5 * X + np.exp(-11 + 0.13 * X - 2e-4 * X**2),
        {"a0": 2e-3, "a1": -2e-5, "b0": -11, "b1": 0.13, "b2": -2e-4},
    ),
    "heligman_pollard": (np.log1p(6e-4 ** (X - 0.49) ** 0.1 + HUMP + 5e-5 * 1.1 ** (X - 0.5)), HP),
}


def cells(force):
    return pl.DataFrame({"age": X - 0.5, "deaths": 1e5 * force, "exposure": 1e5})


@pytest.mark.parametrize("law", LAWS)
def test_cells_that_follow_a_law_give_it_back(law):
    force, parameters = LAWS[law]
    fit = ml.fit_law(cells(force), law)
    assert fit.parameters == pytest.approx(parameters, rel=1e-6, abs=0)
    assert fit.model.force(X) == pytest.approx(force, rel=1e-6)


def test_laws_are_ranked_by_aic_and_a_failure_is_noted():
    ranking = ex.compare_laws(cells(LAWS["beard"][0]), ages=(60, 99))
    assert ranking["model"][:2].to_list() == ["beard", "perks"]
    assert ranking["aic"][1] - ranking["aic"][0] == pytest.approx(2)
    assert "first year of life" in ranking.filter(model="heligman_pollard")["note"].item()


def test_gm_lets_the_constant_be_negative_as_r_does():
    r = pl.read_csv(reference("expected/gompertz_makeham.csv")).filter(pl.col("A") < 0)
    r = r.row(-1, named=True)
    spells = reference_spells(r["dataset"]).filter(pl.col("exit_age") > pl.col("entry_age"))
    spells = spells if r["sex"] == "all" else spells.filter(sex=r["sex"])
    fit = ml.fit_law(
        ml.EventTable.from_lives(*spells["exit_age", "status", "entry_age"]), "gm(1,2)"
    )
    assert list(fit.parameters.values()) == pytest.approx([r["A"], r["alpha"], r["beta"]], rel=1e-5)


@pytest.mark.parametrize("shape", [0.5, 3])
def test_every_kind_of_observation_matches_the_likelihood_written_out(shape):
    random = np.random.default_rng(3)
    death, entry = 5 * random.weibull(shape, 3000), random.choice([0, 0.5], 3000)
    limit, kind = random.choice([6, np.inf], 3000), random.integers(0, 4, 3000)
    lower = np.choose(
        kind, [death, np.maximum(np.floor(death), entry), entry, np.minimum(death, 4)]
    )
    upper = np.choose(
        kind, [death, np.ceil(death), np.ceil(death), np.where(death > 4, np.inf, death)]
    )
    seen = (death > entry) & (death < limit)
    lower, upper, entry, limit = (column[seen] for column in (lower, upper, entry, limit))

    def written_out(point):
        law = stats.weibull_min(point[0], scale=point[1])
        chance = np.where(
            lower == upper,
            law.pdf(lower + 1e-300),
            law.sf(lower) - law.sf(np.minimum(upper, limit)),
        )
        return -np.log(chance / (law.sf(entry) - law.sf(limit))).sum()

    fit = ml.fit_law(ex.Lifetimes(lower, upper, entry=entry, limit=limit), "weibull")
    ours = fit.estimate(lambda law: [law.n + 1, ((law.n + 1) / law.k) ** (1 / (law.n + 1))])
    assert fit.log_likelihood == pytest.approx(-written_out(ours.value), abs=1e-6)
    # One standard error along each axis of the covariance costs a half.
    for step in np.linalg.cholesky(ours.covariance).T / 100:
        up, down = (written_out(ours.value + s * step) + fit.log_likelihood for s in (1, -1))
        assert [up, down] == pytest.approx([0.5e-4] * 2, rel=1e-2)


def test_likelihood_ratio_regions_and_expected_information():
    lives = ex.Lifetimes([1, 2, 4, 13], [1, 2, 4, np.inf])
    fit = ml.fit_law(lives, "constant", information="expected")

    def deviance(mu):
        return 2 * (3 * np.log(0.15 / mu) - 3 + 20 * mu)

    ends = [optimize.brentq(lambda mu: deviance(mu) - 3.8414588, 0.15, far) for far in (1e-3, 2)]
    assert fit.profile_interval("mu") == pytest.approx(ends, rel=1e-6)
    assert fit.likelihood_ratio(ml.ConstantForce(ends[1])) == pytest.approx((3.8414588, 0.05))
    assert fit.std_errors["mu"] == pytest.approx(3**0.5 / 20)


def test_a_profile_interval_refits_the_other_parameters():
    data = cells(RISING + 1e-5).with_columns(pl.col("deaths", "exposure") / 100)
    fit = ml.fit_law(data, "makeham")
    low, high = fit.profile_interval("A")
    held = ex.Law("held", lambda x, b, c: high + b * np.exp(c * (x - 80)), {"b": 0.1, "c": 0.1})
    assert low == pytest.approx(0, abs=1e-12)
    assert fit.log_likelihood - ml.fit_law(data, held).log_likelihood == pytest.approx(
        1.920729, rel=1e-5
    )


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"lower": 3, "upper": 2}, "upper below lower"),
        ({"lower": 3, "upper": 4, "entry": 3.5}, "below its entry"),
        ({"lower": 3, "upper": 3, "entry": 3}, "no time at risk"),
        ({"lower": 3, "upper": 3, "limit": 2}, "after its limit"),
    ],
)
def test_impossible_lifetimes_are_refused(arguments, message):
    with pytest.raises(ml.InputError, match=message):
        ex.Lifetimes(**arguments)
