"""The rating model as a Python call. Expected values are a simulated truth, or closed forms."""

import numpy as np
import polars as pl
import pytest
from rated_block import AMOUNTS, CLASSES, IMPROVEMENT, block, standard_q, true_force
from support import gompertz_cells, reference

import mortalitylab as ml
from mortalitylab.errors import ConvergenceError, InputError, MortalityLabWarning
from mortalitylab.experience import fit_model, graduate
from mortalitylab.graduation.model.design import Design
from mortalitylab.graduation.model.terms import read_terms
from mortalitylab.portfolios.best_estimate_error import movements

STANDARDS = {
    sex: ml.GenerationalTable(
        ml.LifeTable(standard_q(sex, np.arange(20, 111)), 20, base_year=2010),
        ml.ImprovementScale(IMPROVEMENT),
        year=2020,
    )
    for sex in "FM"
}
ON_STANDARD = {"standard": STANDARDS, "by": "sex"}
FLAT = ml.LifeTable(np.full(120, -np.expm1(-0.01)))  # a force of 0.01


def multiples(model, term):
    return dict(model.effects.filter(term=term)["level", "multiple"].rows())


def levels(deaths, expected):
    """One cell for each level, on the flat table."""
    cells = {"kind": list("abcdefgh"[: len(deaths)]), "deaths": deaths, "age": 50}
    return pl.DataFrame(cells).with_columns(exposure=100.0 * np.array(expected))


def test_it_finds_known_multiples_and_an_unobserved_combination():
    model = fit_model(block(), ["risk_class", "size"], penalised=False, **ON_STANDARD)
    assert multiples(model, "risk_class") == pytest.approx({k: v / 1.8 for k, v in CLASSES.items()})
    assert multiples(model, "size") == pytest.approx({"small": 1, "large": 0.9 / 1.2})
    unseen = {"sex": "m", "risk_class": "RATED", "size": "large", "age": 90, "year": 2030}
    q = model.predict(pl.DataFrame([unseen]))["q"].item()
    assert -np.log1p(-q) == pytest.approx(true_force("M", "rated", "large", 90, 2030))
    table = model.to_table(unseen)
    assert table.base_year == 2010
    assert -np.log1p(-table.q[70]) == pytest.approx(true_force("M", "rated", "large", 90, 2010))
    assert (table.ages[-1], table.q[-1]) == (120, 1)


def test_without_a_penalty_one_factor_has_its_closed_form():
    cells = levels([30, 200, 7], [20, 250, 5])
    model = fit_model(cells, "kind", standard=FLAT, penalised=False)
    found = model.predict(cells)
    assert found["multiple"].to_numpy() == pytest.approx([1.5, 0.8, 1.4])
    widths = np.log(np.log1p(-found["q_high"]) / np.log1p(-found["q"])).to_numpy()
    assert widths == pytest.approx(1.959964 / np.sqrt([30, 200, 7]))
    assert model.degrees_of_freedom == pytest.approx(3)


def test_a_thin_level_shrinks_to_its_peers_and_not_to_the_standard():
    def thin(deaths):
        cells = levels([*deaths, 6], [1000] * 5 + [3])
        return fit_model(cells, "kind", standard=FLAT).predict(cells)["multiple"]

    alike, unlike = thin([600, 610, 590, 605, 595]), thin([200, 400, 600, 900, 1800])
    assert alike[-1] == pytest.approx(0.6, abs=0.03)  # its own ratio is 2
    assert 1.2 < unlike[-1] < 1.9
    assert unlike[:5].to_numpy() == pytest.approx([0.2, 0.4, 0.6, 0.9, 1.8], rel=0.02)


def test_a_level_with_no_deaths_needs_the_penalty():
    cells = levels([100, 120, 0], [100, 100, 2])
    assert 0.7 < fit_model(cells, "kind", standard=FLAT).predict(cells)["multiple"][2] < 1.1
    with pytest.raises(ConvergenceError, match="let it be penalised"):
        fit_model(cells, "kind", standard=FLAT, penalised=False)


def test_by_amount_small_policies_are_as_credible_as_their_deaths():
    amount = pl.col("size").replace_strict(AMOUNTS)
    cells = block(3).with_columns(
        events_amount=amount * pl.col("deaths"),
        central_exposure_amount=amount * pl.col("exposure"),
        central_exposure_amount_squared=amount**2 * pl.col("exposure"),
    )
    # Within a size every amount is the same, so the two weights must agree.
    count, by_amount = (
        fit_model(cells, "size", weight=weight, **ON_STANDARD).predict(cells)["q", "q_high"]
        for weight in ("count", "amount")
    )
    assert by_amount.to_numpy() == pytest.approx(count.to_numpy(), rel=1e-6)
    pooled = fit_model(cells, "risk_class", weight="amount", penalised=False, **ON_STANDARD)
    sums = pooled.predict(cells).group_by("risk_class").agg(pl.col("^.*events_amount$").sum())
    assert sums["expected_events_amount"].to_numpy() == pytest.approx(sums["events_amount"])


def test_smooth_effects_follow_a_curve_and_give_a_select_table():
    age, year = (each.ravel() for each in np.meshgrid(np.arange(30, 91), np.arange(1, 13)))

    def force(age, year):
        return 2e-5 * 1.1**age * (1 + 0.2 * np.sin(age / 9)) * (1 - 0.5 * 0.5 ** (year - 1))

    cells = pl.DataFrame({"age": age, "policy_year": year, "exposure": 1e6})
    model = fit_model(cells.with_columns(deaths=1e6 * force(age, year)), "policy_year")
    assert -np.log1p(-model.predict(cells)["q"].to_numpy()) == pytest.approx(force(age, year), 0.01)
    table = model.to_table()
    assert -np.log1p(-table.q[50 - table.start_age, :3]) == pytest.approx(
        force(np.arange(50, 53), np.arange(1, 4)), rel=0.01
    )
    with pytest.warns(MortalityLabWarning, match="no rate for 1 cells"):
        assert model.predict(cells.head(1).with_columns(age=95))["q"].item() is None


def test_a_select_standard_keeps_its_select_rates():
    vbt = ml.read_table("soa:3265")
    issue, year = (each.ravel() for each in np.meshgrid(np.arange(30, 60), np.arange(1, 11)))
    force = -np.log1p(-vbt.q[issue - vbt.start_age, year - 1])
    cells = pl.DataFrame({"age": issue + year - 1, "policy_year": year, "deaths": 7e4 * force})
    table = fit_model(cells.with_columns(exposure=1e5), standard=vbt).to_table()
    assert table.q[40] == pytest.approx(1 - (1 - vbt.q[40]) ** 0.7)
    assert table.ultimate.q[:-1] == pytest.approx(1 - (1 - vbt.ultimate.q[:-1]) ** 0.7)


def test_an_effect_fades_by_hermites_weight():
    age = np.tile(np.arange(50, 91), 2)
    t, smokes = (age - 50) / 40, np.repeat([0, 1], 41)
    multiple = 0.9 * np.exp(0.8 * smokes * (2 * t**3 - 3 * t**2 + 1))
    cells = pl.DataFrame({"age": age, "smokes": smokes, "exposure": 1e4, "deaths": 100 * multiple})
    model = fit_model(cells, "age:smokes", standard=FLAT, penalised=False)
    assert model.predict(cells)["multiple"].to_numpy() == pytest.approx(multiple)
    assert model.predict(cells.with_columns(age=100))["multiple"].to_numpy() == pytest.approx(0.9)


def test_hermites_model_on_canadian_annuitants():
    """The figures were fitted to exact ages, so each cell here is centred on its age."""
    couples, age, parts = pl.read_csv(reference("data/canlifins.csv")), np.arange(50, 111), []
    for sex in "MF":
        entry, died, seen = (
            couples[f"EntryAge{sex}", f"DeathTime{sex}", "AnnuityExpiredM"].to_numpy().T
        )
        exit = entry + np.where(died > 0, died, seen)
        lived = np.clip(exit[:, None] - age + 0.5, 0, 1) - np.clip(entry[:, None] - age + 0.5, 0, 1)
        deaths = (np.rint(exit[died > 0])[:, None] == age).sum(axis=0)
        parts.append(
            pl.DataFrame({"sex": sex, "age": age, "deaths": deaths, "exposure": lived.sum(0)})
        )
    model = fit_model(pl.concat(parts), "sex:age", standard=FLAT, ages=(50, 110), penalised=False)
    ends = pl.DataFrame({"sex": list("MFM"), "age": [50, 50, 110]})
    male, female, oldest = np.log(0.01 * model.predict(ends)["multiple"].to_numpy())
    assert [male, oldest, female - male] == pytest.approx([-5.13243, -0.70383, -1.23072], abs=0.01)


def test_the_effects_multiply_to_each_cells_multiple():
    model = fit_model(block(1), ["risk_class:size", "size:age", "age"], **ON_STANDARD)
    cell = {"sex": "F", "risk_class": "preferred", "size": "large", "age": 45, "year": 2016}
    fits = pl.col("level").is_in(["preferred", "large", "preferred:large"]).fill_null(True)
    rows = model.effects.filter(
        fits & (pl.col("age") == 45).fill_null(True) | (pl.col("term") == "base")
    )
    assert rows.height == 6
    assert rows["multiple"].product() == pytest.approx(
        model.predict(pl.DataFrame([cell]))["multiple"][0]
    )


def test_the_tabulated_products_are_those_of_the_whole_matrix():
    sizes, random = {"a": 3, "b": 4, "age": 30, "policy_year": 6}, np.random.default_rng(0)
    terms = read_terms(["a:b", "age", "a:policy_year", "b:age", "policy_year:age"], "ab")
    design = Design.of(terms, sizes)
    places = design.places({name: random.integers(size, size=500) for name, size in sizes.items()})
    whole, weights = design.rows(places), random.random(500)
    assert design.products(places, weights) == pytest.approx((whole.T * weights) @ whole)
    assert design.totals(places, weights) == pytest.approx(weights @ whole)


def test_overdispersion_widens_the_intervals():
    tripled = block(2).with_columns(pl.col("deaths", "exposure") * 3)  # three policies a life
    terms = ["risk_class", "size", "sex", "age"]
    model = fit_model(tripled, terms, overdispersion=True, **ON_STANDARD)
    assert model.dispersion == pytest.approx(3, rel=0.2)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"terms": "klass"}, "names 'klass'"),
        ({"terms": "__import__('os')"}, "which is not age"),
        ({"terms": "sex:size:age"}, "one name, or two different"),
        ({"terms": "policy_year"}, "no column 'policy_year'"),
        ({"standard": STANDARDS}, "by goes with"),
        ({"weight": "amount"}, "no column 'events_amount'"),
        ({"select_years": 3}, "needs policy_year"),
    ],
)
def test_mistakes(options, message):
    with pytest.raises(InputError, match=message):
        fit_model(block(), **options)


def test_a_level_that_was_never_seen_is_refused():
    model = fit_model(block(), "size")
    with pytest.raises(InputError, match="no size = huge"):
        model.predict(pl.DataFrame({"size": ["huge"], "age": [50]}))


def test_principal_components_give_each_drawn_tables_value():
    fit = graduate(gompertz_cells(), order=3)
    fitted, drawn = fit.to_table(), list(fit.draw(20, seed=0))

    def total(table):
        return float(ml.annuity(table.life(65)).value(0.04))

    direct = np.array([total(each) for each in drawn]) - total(fitted)
    assert movements(fitted, drawn, total) == pytest.approx(direct, abs=0.05 * direct.std())


def test_policy_years_before_the_first_observed_take_its_multiple():
    """A trend in a closed block's late years must not be carried back to issue."""
    table, (age, year) = ml.read_table("sult"), np.mgrid[60:80, 12:22].reshape(2, -1)
    force = -np.log1p(-table.q[age - table.start_age]) * (year / 12) ** 0.8
    cells = pl.DataFrame({"age": age, "policy_year": year, "deaths": 1e6 * force, "exposure": 1e6})
    model = fit_model(cells, "policy_year", standard=table)
    found = model.predict(pl.DataFrame({"age": 70, "policy_year": [1, 12, 18]}))["multiple"]
    assert found.to_list() == pytest.approx([1, 1, 1.5**0.8], rel=0.002)
    assert model.to_table().selected(70).q[0] == pytest.approx(table.q[50], rel=0.002)


def test_a_curve_of_age_keeps_infants_apart():
    force = np.array([0.006, *(0.0001 + 2e-5 * 1.1 ** np.arange(1, 100))])
    cells = pl.DataFrame({"age": range(100), "deaths": 5e5 * force, "exposure": 5e5})
    found = fit_model(cells).predict(cells)["expected_events"].to_numpy() / 5e5
    assert found[0] == pytest.approx(0.006, rel=1e-6)
    assert found[1] == pytest.approx(force[1], rel=0.15)
