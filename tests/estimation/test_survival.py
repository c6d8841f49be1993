import numpy as np
import polars as pl
import pytest
from hypothesis import given
from hypothesis import strategies as st
from lifelines import KaplanMeierFitter, NelsonAalenFitter
from support import reference, reference_spells

import mortalitylab as ml

lives = ml.EventTable.from_lives


def test_an_entrant_is_not_yet_at_risk():
    assert ml.kaplan_meier(lives([1, 3, 3], [1, 0, 0], [0, 0, 1]))["km"].to_list() == [0.5]


def test_a_gap_in_observation_is_warned_of():
    with pytest.warns(ml.MortalityLabWarning, match="Nobody was observed from 1 to 3"):
        curve = ml.kaplan_meier(lives([1, 5, 6], [0, 1, 0], [0, 3, 3]), ages=[5])
    assert curve["km"].item() == 0.5


def test_a_death_with_no_time_at_risk_is_counted_in_a_warning():
    with pytest.warns(ml.MortalityLabWarning, match="no time at risk: 1"):
        table = lives([1, 4, 5], [1, 1, 0], [1, 2, 2])
    assert ml.kaplan_meier(table)["km"].to_list() == [0.5]


@pytest.mark.parametrize(("variance", "expected"), [("aalen", 2 / 9), ("klein", 2 / 27)])
def test_tied_deaths(variance, expected):
    hazard = ml.nelson_aalen(lives([1, 1, 2], [1, 1, 0]), variance=variance)
    assert hazard["na"].item() == pytest.approx(2 / 3)
    assert hazard["na_se"].item() ** 2 == pytest.approx(expected)


def test_times_that_differ_by_rounding_are_tied():
    curve = ml.kaplan_meier(lives([0.3, 0.1 + 0.2, 1], [1, 1, 0]))
    assert curve.select("at_risk", "events").rows() == [(3, 2)]


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (([1, np.nan], [1, 0]), r"exit\[1\] is nan"),
        (([1], [2]), r"event\[0\] is 2"),
        (([1], [1], [2]), "before its entry"),
        (([1, 2], [1]), "lengths differ"),
        (([], []), "No life"),
    ],
)
def test_bad_lives_are_refused(arguments, message):
    with pytest.raises(ml.InputError, match=message):
        lives(*arguments)


def test_curves_match_lifelines():
    random = np.random.default_rng(3)
    entry = random.integers(0, 20, 500)
    exit, event = entry + random.integers(1, 30, 500), random.random(500) < 0.6
    table, ages = lives(exit, event, entry), np.arange(1.0, 45)
    km = KaplanMeierFitter().fit(exit, event, entry=entry, timeline=ages)
    na = NelsonAalenFitter(nelson_aalen_smoothing=False).fit(
        exit, event, entry=entry, timeline=ages
    )
    ours = ml.kaplan_meier(table, ages=ages)
    assert ours["km"].to_numpy() == pytest.approx(km.survival_function_.to_numpy()[:, 0])
    assert ours["km_low", "km_high"].to_numpy() == pytest.approx(km.confidence_interval_.to_numpy())
    ours = ml.nelson_aalen(table, ages=ages, variance="klein")  # as lifelines does
    assert ours["na"].to_numpy() == pytest.approx(na.cumulative_hazard_.to_numpy()[:, 0])
    assert ours["na_low", "na_high"].to_numpy() == pytest.approx(na.confidence_interval_.to_numpy())


def real_lives(dataset, sex):
    spells = reference_spells(dataset).filter(pl.col("exit_age") > pl.col("entry_age"))
    spells = spells if sex == "all" else spells.filter(sex=sex)
    return lives(spells["exit_age"], spells["status"], spells["entry_age"])


def test_channing_men_die_out_and_a_later_age_is_offered():
    with pytest.warns(ml.MortalityLabWarning) as caught:
        curve = ml.kaplan_meier(real_lives("channing", "M"), ages=[70])
    assert curve["km"].item() == 0
    assert "from_age = 66" in str(caught[-1].message)


@pytest.mark.filterwarnings("ignore::mortalitylab.MortalityLabWarning")
@pytest.mark.parametrize("dataset", ["flchain", "channing", "oldmort"])
def test_curves_match_r(dataset):
    expected = pl.read_csv(reference("expected/km_na.csv"), infer_schema_length=None)
    for (sex, from_age), r in expected.filter(dataset=dataset).group_by("sex", "from_age"):
        table, options = real_lives(dataset, sex), {"ages": r["age"], "from_age": from_age}
        km, na = ml.kaplan_meier(table, **options), ml.nelson_aalen(table, **options)
        assert km["at_risk"].to_list() == r["n_risk"].to_list()
        pairs = [
            (km["km", "km_se", "km_low", "km_high"], r["km", "km_se", "km_lower", "km_upper"]),
            (na["na", "na_se"], r["na_cumhaz", "na_se"]),
            (np.exp(-na["na_high", "na_low"].to_numpy()), r["na_surv_lower", "na_surv_upper"]),
        ]
        for ours, theirs in pairs:
            np.testing.assert_allclose(np.asarray(ours), theirs.to_numpy(), rtol=0, atol=1e-10)


@given(
    st.lists(
        st.tuples(*[st.sampled_from([-0.0, 0.1, 0.2, 0.3, 1 - 1e-10, 1e5])] * 2, st.booleans()),
        min_size=1,
    )
)
def test_the_table_of_lives_is_that_of_their_counts(lives):
    entry, lived, died = np.transpose([(0.5, 1, 1), *(life for life in lives if life[1])])
    ones = np.ones(entry.size)
    counts = np.r_[ones, 0 * ones], np.r_[0 * ones, ones], np.r_[0 * ones, died]
    wanted = ml.EventTable.from_counts(np.r_[entry, entry + lived], *counts)
    found = ml.EventTable.from_lives(entry + lived, died, entry)
    for name in ("age", "entries", "exits", "events"):
        assert getattr(found, name).tolist() == getattr(wanted, name).tolist()
