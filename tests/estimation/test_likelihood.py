import numpy as np
import polars as pl
import pytest
from autograd import numpy as anp
from hypothesis import given
from hypothesis import strategies as st
from lifelines.fitters import ParametricUnivariateFitter
from support import reference, reference_spells

import mortalitylab as ml
from mortalitylab.estimation.parametric.hazard_data import HazardData


@pytest.mark.parametrize("dataset", ["flchain", "channing", "oldmort"])
@pytest.mark.parametrize("sex", ["F", "M", "all"])
def test_fits_match_r(dataset, sex):
    spells = reference_spells(dataset).filter(pl.col("exit_age") > pl.col("entry_age"))
    spells = spells if sex == "all" else spells.filter(sex=sex)
    table = ml.EventTable.from_lives(spells["exit_age"], spells["status"], spells["entry_age"])
    expected = pl.read_csv(reference("expected/gompertz_makeham.csv"))
    gompertz, makeham = expected.filter(dataset=dataset, sex=sex).rows(named=True)
    # R's A is unconstrained. Where it is negative, our answer is the Gompertz fit.
    for law, r in [("gompertz", gompertz), ("makeham", makeham if makeham["A"] > 0 else gompertz)]:
        fit = ml.fit_law(table, law)
        values, errors = fit.parameters, fit.std_errors
        assert fit.log_likelihood == pytest.approx(r["loglik"], abs=1e-7)
        assert [values.get("A", 0), *np.log([values["B"], values["c"]])] == pytest.approx(
            [r["A"] or 0, r["alpha"], r["beta"]], rel=1e-6
        )
        assert [
            errors.get("A") or 0,
            *(errors[key] / values[key] for key in "Bc"),
        ] == pytest.approx([r["se_A"] or 0, r["se_alpha"], r["se_beta"]], rel=1e-4)
        assert fit.on_boundary == (law == "makeham" and r is gompertz)


class GompertzFitter(ParametricUnivariateFitter):
    _fitted_parameter_names = ("level_", "growth_")

    def _cumulative_hazard(self, parameters, age):
        level, growth = parameters  # the force at 70, and its log growth in a decade
        return 10 * level / growth * (anp.exp(growth * (age - 70) / 10) - anp.exp(-7 * growth))


def test_gompertz_matches_lifelines():
    random = np.random.default_rng(5)
    entry = random.uniform(50, 80, 2000)
    death = (
        entry + np.log1p(random.exponential(size=2000) * 0.1 / (2e-5 * np.exp(0.1 * entry))) / 0.1
    )
    exit, event = np.minimum(death, entry + 15), death < entry + 15
    theirs = GompertzFitter().fit(exit, event, entry=entry, initial_point=np.array([0.02, 1.0]))
    ours = ml.fit_law(ml.EventTable.from_lives(exit, event, entry), "gompertz")
    b, c = ours.parameters.values()
    assert ours.log_likelihood == pytest.approx(theirs.log_likelihood_, abs=1e-4)
    assert [b * c**70, 10 * np.log(c)] == pytest.approx(theirs.params_.to_list(), rel=1e-3)
    assert 10 * ours.std_errors["c"] / c == pytest.approx(
        theirs.summary["se(coef)"].iloc[1], rel=1e-3
    )
    assert ours.model.life(60).survival(10) == pytest.approx(
        theirs.predict(70, interpolate=True) / theirs.predict(60, interpolate=True), rel=1e-3
    )


def test_cells_that_follow_a_law_give_it_back():
    age = np.arange(30, 95)
    cells = pl.DataFrame(
        {"age": age, "exposure": 1e4, "deaths": 1e4 * (0.002 + 3e-5 * 1.1 ** (age + 0.5))}
    )
    spoilt = cells.with_columns(pl.col("deaths") * pl.when(pl.col("age") > 90).then(2).otherwise(1))
    fit = ml.fit_law(spoilt, "makeham", ages=(30, 90))
    assert fit.parameters == pytest.approx({"A": 0.002, "B": 3e-5, "c": 1.1}, rel=1e-6)


@given(
    st.lists(st.tuples(st.floats(0, 90), st.floats(0.01, 30)), min_size=1, max_size=20),
    st.floats(0.02, 0.3),
    st.sampled_from([(0, np.inf), (40, 81)]),
)
def test_the_quadrature_equals_the_closed_form(spells, growth, window):
    entry, length = np.array(spells).T
    table = ml.EventTable.from_lives(entry + length, np.zeros(entry.size), entry)
    data = HazardData.from_events(table, *window)
    ends = np.exp(growth * np.clip([entry, entry + length], *window))
    assert data.weights @ np.exp(growth * data.nodes) == pytest.approx(
        np.sum(ends[1] - ends[0]) / growth, rel=1e-7, abs=1e-12 * ends.max()
    )


@pytest.mark.parametrize("law", ["gompertz", "makeham"])
@pytest.mark.parametrize(
    "data",
    [
        ml.EventTable.from_lives([61, 62], [0, 0], [60, 60]),
        ml.EventTable.from_lives([61, 62], [0, 1], [60, 60]),
        pl.DataFrame({"age": [60, 61, 62], "deaths": [0, 0, 4], "exposure": 100}),
        pl.DataFrame({"age": [60], "deaths": [4], "exposure": 100}),
    ],
)
def test_a_likelihood_with_no_maximum_gives_no_fit(data, law):
    with pytest.raises(ml.ConvergenceError):
        ml.fit_law(data, law)
