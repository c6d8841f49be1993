"""The default for other decrements gives the true rate, wherever in the year the exits fall."""

import datetime as dt

import numpy as np
import polars as pl
import pytest
from scipy.stats import binomtest
from steps import exposed

from mortalitylab.estimation.within_year import AtRisk, product_limit
from mortalitylab.study.steps.estimate import estimate

LAPSES = {"decrement": "lapse", "start": "2015-01-01", "end": "2020-12-31"}


def cohort(issued, policies, lapses, on, **columns):
    lapsed = np.arange(policies) < lapses
    return pl.DataFrame({"status": np.where(lapsed, "lapse", "active")}).with_columns(
        issue_date=dt.date.fromisoformat(issued),
        issue_age=40,
        exit_date=pl.when(pl.lit(lapsed)).then(dt.date.fromisoformat(on)),
        **{name: pl.lit(value) for name, value in columns.items()},
    )


def crude(folder, rows, **scope):
    study, data = exposed(folder, rows.with_row_index("id"), study=scope)
    found = estimate(study.graduation, data)
    return found.tables["crude_rates"][0], [each.code for each in found.diagnostics], data


# The second cohort's tenth year is cut by the window before its anniversary.
SHOCK = pl.concat(
    [cohort("2010-07-01", 1000, 600, "2020-07-01"), cohort("2011-07-01", 1000, 600, "2021-07-01")]
)


def test_a_shock_on_the_anniversary_is_measured_whole(tmp_path):
    rates, codes, _ = crude(tmp_path, SHOCK, **LAPSES)
    year = rates.filter(policy_year=10).row(0, named=True)
    assert (year["q"], year["anniversary_share"]) == pytest.approx((0.6, 1))
    assert (year["q_low"], year["q_high"]) == pytest.approx(binomtest(600, 1000).proportion_ci())
    assert "method_unsuited" not in codes


def test_a_named_method_stays_and_warns(tmp_path):
    rates, codes, _ = crude(tmp_path, SHOCK, **LAPSES, method="annual")
    assert rates.filter(policy_year=10)["q"].item() == pytest.approx(
        600 / (1000 + 1000 * 184 / 365)
    )
    assert "method_unsuited" in codes


def test_a_level_is_measured_on_its_own_lives(tmp_path):
    levels = [
        cohort("2010-03-01", 500, lapses, day, plan=plan)
        for plan, lapses, day in (("a", 400, "2019-04-01"), ("b", 50, "2020-03-01"))
    ]
    *_, data = crude(tmp_path, pl.concat(levels), **LAPSES, factors="plan")
    totals = data.measured.filter(policy_year=10).group_by("label_0").sum().sort("label_0")
    assert (totals["events"] / totals["initial_exposure"]).to_list() == pytest.approx([0.8, 0.1])


def test_levels_that_lapse_at_different_times_each_have_their_own_timing(tmp_path):
    # The window cuts the later cohorts' tenth year between the two plans' lapses.
    cohorts = [
        cohort(f"{year}-07-01", 1000, 300, f"{year + wait}-{month}-01", plan=plan)
        for plan, wait, month in (("early", 9, "08"), ("late", 10, "07"))
        for year in (2010, 2011)
    ]
    *_, data = crude(tmp_path, pl.concat(cohorts), **LAPSES, factors="plan")
    totals = data.measured.filter(policy_year=10).group_by("label_0").sum()
    assert (totals["events"] / totals["initial_exposure"]).to_list() == pytest.approx([0.3, 0.3])


@pytest.mark.parametrize(
    "scope", [{}, {"weight": "amount"}, {"age": "birthday", "exclude_years": [2017]}]
)
def test_rates_equal_a_day_by_day_product(tmp_path, scope):
    random, size = np.random.default_rng(1), 1500
    day = pl.lit(dt.date(2011, 1, 1)) + pl.duration(days=pl.lit(random.integers(0, 3600, size)))
    months = pl.lit(random.geometric(0.03, size))
    rows = pl.select(
        issue_date=day,
        birth_date=day - pl.duration(days=pl.lit(random.integers(12000, 15000, size))),
        exit_date=day.dt.offset_by(pl.format("{}mo", months)),
        status=pl.lit(random.choice(["lapse", "death"], size, p=[0.9, 0.1])),
        amount=pl.lit(random.integers(1, 100, size)),
    )
    rates, *_ = crude(tmp_path, rows, **LAPSES, **scope)
    weight = rows["amount"].to_numpy() if "weight" in scope else np.ones(size)
    issue, left = rows["issue_date"], rows["exit_date"].to_numpy()
    lapsed = (rows["status"] == "lapse").to_numpy()
    for year in (1, 2, 4):
        opens, closes = (issue.dt.offset_by(f"{n}y").to_numpy() for n in (year - 1, year))
        kept = 1.0
        for offset in range(367):  # the last is the anniversary
            today = opens + offset if offset < 366 else closes - 1
            calendar = today.astype("datetime64[Y]").astype(int) + 1970
            seen = (today < closes) & (calendar >= 2015) & (calendar <= 2020)
            seen &= ~np.isin(calendar, scope.get("exclude_years", []))
            leaving = lapsed & (left == (today if offset < 366 else closes))
            if "age" in scope:  # an exit on a birthday belongs to the day before
                born = rows["birth_date"].dt.strftime("%m%d") == rows["exit_date"].dt.strftime(
                    "%m%d"
                )
                early = (born.to_numpy() & (left != closes)) & lapsed
                leaving = np.where(early, (left == today + 1) & (offset < 366), leaving)
            leaving &= seen & (left != opens)
            at_risk = seen & ((left > today) | leaving)
            if at_risk.any():
                kept *= 1 - weight[leaving].sum() / weight[at_risk].sum()
        # The study keeps those in a common year at risk on the 366th day too.
        assert rates.filter(policy_year=year)["q"].item() == pytest.approx(1 - kept, rel=1e-3)


def test_spells_take_it_within_the_year_of_age(tmp_path):
    spells = pl.DataFrame(
        {
            "entry_age": [0.0] * 6 + [0.5] * 2,
            "exit_age": [0.25, 0.5, 1, 1, 2, 2, 2, 2],
            "status": ["lapse", "active", "lapse", "lapse", *["active"] * 4],
        }
    )
    rates, *_ = crude(tmp_path, spells, decrement="lapse")
    assert rates["q"].to_list() == pytest.approx([1 - 5 / 6 * 4 / 6, 0])


def test_what_nobody_saw_is_not_taken_to_be_free_of_exits():
    def year(closes, events):
        return AtRisk(*(np.array([float(each)]) for each in (0, closes, 100, 100, events)))

    [half] = product_limit([year(0.5, 10)])
    assert (half.q, half.is_whole) == (pytest.approx(1 - 0.9**2), False)
    # Where policies lapse only on anniversaries, half a year is no exposure at all.
    *_, unfinished = product_limit([year(1, 10), year(1, 8), year(0.5, 0)])
    assert unfinished.to_come.tolist() == [1, 1, 0]
