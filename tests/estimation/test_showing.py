"""Fits, curves, graduations and projections in a notebook."""

import numpy as np
import polars as pl
import pytest
from support import ROOT, gompertz_cells

import mortalitylab as ml
from mortalitylab import experience as ex

LIVES = ml.EventTable.from_lives([61.5, 62, 62.5, 64], [1, 0, 1, 0], [60, 60, 60.5, 61])


def named(figure):
    return {trace.name: trace for trace in figure.data}


def test_a_survival_curve_runs_from_one_to_the_last_observation():
    curve = ex.SurvivalCurve(LIVES, from_age=60)
    steps = named(curve.plot())["Kaplan-Meier"]
    assert (steps.x, steps.y) == ((60, 61.5, 62.5, 64), (1, 0.75, 0.375, 0.375))
    assert "<td>0.375</td>" in curve._repr_html_()
    assert "<th>at_risk</th>" in LIVES._repr_html_()


def test_a_curve_with_no_deaths_or_no_survivors_is_drawn():
    for event, last in ((0, 1), (1, 0)):
        curve = ex.SurvivalCurve(ml.EventTable.from_lives([5], [event]))
        assert curve.plot().data[-1].y[-1] == last


def test_an_ogive_joins_its_boundaries():
    ogive = ex.Ogive([0, 10, 30], [1, 3])
    assert ogive.plot().data[0].y == (1, 0.75, 0)
    assert "4 lifetimes" in ogive._repr_html_()


def test_a_law_is_drawn_over_the_crude_rates_of_its_lives():
    traces = named(ml.fit_law(LIVES, "constant").plot())
    assert traces["constant"].y == pytest.approx([2 / 8.5] * 200, rel=1e-5)
    assert traces["Crude"].x == (60.5, 61.5, 62.5, 63.5)
    assert traces["Crude"].y == (None, round(1 / 3.5, 6), round(1 / 1.5, 6), None)


def test_a_law_on_grouped_lifetimes_has_no_crude_rates_and_its_name_stays_text():
    law = ex.Law("<b>level", lambda age, mu: mu, {"mu": 0.1})
    fit = ml.fit_law(ex.Lifetimes([0, 3], [3, np.inf], count=[2, 5]), law)
    assert list(named(fit.plot())) == ["", "&lt;b&gt;level"]
    assert "<b>" not in fit._repr_html_()


@pytest.mark.parametrize(
    ("clock", "options"), [("policy_year", {"select_years": 2}), ("year", {"by_year": True})]
)
def test_a_graduation_is_drawn_over_the_cells_of_its_own_curve(clock, options):
    cells = gompertz_cells()["age", "deaths", "exposure"]
    parts = [cells.with_columns(pl.col("deaths") * n, **{clock: n}) for n in (1, 2, 3)]
    result = ex.graduate(pl.concat(parts), smoothing=(100, 1), **options)
    traces = named(result.plot())
    crude = -np.expm1(-3 * (cells["deaths"] / cells["exposure"]).to_numpy())
    assert traces["Crude"].y == pytest.approx(crude, rel=1e-5)
    assert traces["Fitted"].y == pytest.approx(crude, rel=0.1)
    assert traces["Extended"].x[-1] == 119
    assert "whittaker" in result._repr_html_()


def test_a_smoothed_line_and_surface_show_themselves():
    line = ml.whittaker_henderson([5] * 6, [100] * 6)
    surface = ml.whittaker_henderson(np.full((4, 3), 5), np.full((4, 3), 100), smoothing=1)
    assert line.plot().data[-1].y == (0.05,) * 6
    assert np.array(surface.plot().data[0].z) == pytest.approx(np.full((4, 3), np.log(0.05)), 1e-5)
    assert ["column" in fit._repr_html_() for fit in (line, surface)] == [False, True]


def test_a_projection_is_drawn_through_its_forecast():
    model = ex.fit_projection(pl.read_csv(ROOT / "data/projection/population.csv"), "m7")
    line = named(model.plot(65, term=10))["Age 65"]
    last = model.forecast(2034).filter(age=65)[-1]
    assert (line.x[-1], line.y[-1]) == pytest.approx(last["year", "q"].row(0), rel=1e-5)
    assert len(model.plot().data) == 8
    assert "kappa3" in model._repr_html_()
