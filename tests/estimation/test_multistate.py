import numpy as np
import polars as pl
import pytest
from support import reference

import mortalitylab as ml
from mortalitylab import experience as ex


def mgus2(model):
    stays = pl.read_csv(reference("data/mgus2_transitions.csv"), infer_schema_length=None)
    if model == "competing_risks":
        stays = stays.filter(pl.col("from") == "mgus").with_columns(pl.col("stop").ceil())
    return stays.with_columns(pl.col("to").replace("censor", None))


@pytest.mark.parametrize("model", ["competing_risks", "illness_death"])
def test_aalen_johansen_matches_r(model):
    expected = pl.read_csv(reference("expected/aalen_johansen_mgus2.csv")).filter(model=model)
    for (sex,), r in expected.group_by("sex"):
        stays = mgus2(model) if sex == "all" else mgus2(model).filter(sex=sex)
        ours = ex.aalen_johansen(stays, r["months"].unique()).cast({"time": int})
        both = r.join(ours, left_on=["months", "state"], right_on=["time", "state"], how="left")
        assert both["probability", "std_error"].to_numpy() == pytest.approx(
            both["prob", "se"].to_numpy(), abs=1e-10
        )


def test_intensities_match_r():
    r = pl.read_csv(reference("expected/mgus2_constant_intensities.csv")).sort("events")
    stays = mgus2("illness_death").with_columns(pl.col("start", "stop") / 12)
    rates = ex.Intensities.from_stays(stays).rates.sort("events")
    assert rates["from", "to"].equals(r["from", "to"])
    assert rates["rate", "std_error"].to_numpy() == pytest.approx(r["rate", "se"].to_numpy())


TIED = pl.DataFrame(
    {"from": "a", "to": ["b", "c", None, "b"], "start": 0, "stop": [0.3, 0.1 + 0.2, 0.3, 2]}
)


def test_tied_times_need_no_jitter():
    for stays in (TIED, TIED.reverse()):
        found = ex.aalen_johansen(stays, [0.3, 2]).sort("time", "state")
        assert found["probability"].to_list() == [0.5, 0.25, 0.25, 0, 0.75, 0.25]


def test_intensities_by_band_give_the_product_of_their_probabilities():
    fit = ex.Intensities.from_stays(TIED, bands=[1])
    early, late = 2 / 1.9, 1 / 1
    stay, error = fit.probabilities(1, start=0.5)["probability", "std_error"].row(0)
    assert stay == pytest.approx(np.exp(-(early + late) / 2))
    assert error == pytest.approx(stay / 2 * np.sqrt(2 / 1.9**2 + 1))


def test_overlapping_stays_are_refused():
    with pytest.raises(ml.InputError, match="overlaps"):
        ex.aalen_johansen(TIED.with_columns(id=1), [1])


@pytest.mark.parametrize("censored", [None, np.nan, 1.0])
def test_numbered_states_are_the_same_as_floats(censored):
    stays = pl.DataFrame({"from": 1, "to": [2.0, censored, 2.0, 3.0], "stop": [1, 2, 3, 4]})
    found = ex.aalen_johansen(stays.with_columns(start=0), times=3)
    assert found["state"].to_list() == ["1", "2", "3"]
    assert found["probability"].to_list() == pytest.approx([3 / 8, 5 / 8, 0])


@pytest.mark.parametrize(
    "bands",
    [
        {"to": ["ill", "ill", "dead"], "start": [0, 1, 0], "stop": [1, 2, 1]},
        {"to": "dead", "start": [0, 1], "stop": [2, 2]},
    ],
)
def test_a_missing_or_overlapping_band_is_refused(bands):
    counts = pl.DataFrame({**bands, "from": "well", "events": 10, "exposure": 100})
    with pytest.raises(ml.InputError, match="exactly one rate from 1 to 2"):
        ex.Intensities.from_counts(counts).probabilities(2)


def test_intensities_name_their_moves():
    stays = pl.DataFrame({"from": "well", "to": ["ill", "dead"], "start": 0, "stop": [1, 2]})
    found = ex.Intensities.from_stays(stays, bands=[1])
    assert repr(found) == "Intensities(well to ill, well to dead)"
