"""Grouped data in the forms that it is published in. Expected values are from plain arithmetic."""

import numpy as np
import polars as pl
import pytest
from steps import exposed
from support import expose

from mortalitylab.errors import InputError

AGES = range(55, 60)


def codes(data):
    return {each.code: each.severity for each in data.facts.diagnostics}


@pytest.mark.parametrize(
    ("labels", "ages"),
    [
        (["60-64", "65-69"], (60, 69)),
        (["60\u201364 years", "Ages 65 to 69"], (60, 69)),
        (["60-65", "65-70"], (60, 69)),
        (["[60, 65)", "[65,70)", "[70,Inf)"], (60, 69)),
        (["60-61", "61-62"], (60, 61)),
        (["< 1 year", "1 year", "2-4 years", "5 years and over"], (0, 4)),
        (["Y_LT5", "Y5-9", "Y_GE10"], (0, 9)),
        (["Under 5", "5.0", "\u2265 6"], (0, 5)),
        (["108", "109", "110+"], (108, 110)),
    ],
)
def test_ages_as_they_are_written(labels, ages):
    found = expose(pl.DataFrame({"age": labels, "deaths": 10, "exposure": 1000}))
    assert found.counts.rejected == 0
    assert found.cells["age"].to_list() == list(range(ages[0], ages[1] + 1))
    assert found.total("events") == pytest.approx(10 * found.counts.kept)
    assert found.total("central_exposure") == pytest.approx(1000 * found.counts.kept)


@pytest.mark.parametrize("label", ["64-60", "60.5", "60,5", "sixty", "-1", "60-64-69"])
def test_what_is_no_age_is_rejected(label):
    found = expose(pl.DataFrame({"age": ["50", label], "deaths": 1, "exposure": 10}))
    assert found.rejects["field", "line"].rows() == [("age", 2)]


def test_an_open_group_is_no_single_age():
    found = expose("age,deaths,exposure\n83,5,50\n84,6,50\n85+,40,200\n")
    assert found.by("age", "events") == {83: 5, 84: 6}
    assert found.counts.outside == 1
    assert "open group at age 85+" in found.warnings[0]


def test_where_sees_the_first_age_of_a_band():
    found = expose("age,deaths,exposure\n55-59,5,50\n60-64,6,50\n", {"where": "age >= 60"})
    assert found.total("events") == pytest.approx(6)


def test_issue_ages_and_policy_years(tmp_path):
    rows = pl.DataFrame(
        {"issue_age": [60, 60, 61], "policy_year": [1, 2, 1], "events": [2, 3, 4], "exposure": 500}
    )
    _, data = exposed(tmp_path, rows, study={"age_basis": "nearest"})
    assert data.cells["age", "policy_year", "events"].rows() == [(60, 1, 2), (61, 1, 4), (61, 2, 3)]
    assert data.age_basis == "nearest"
    with pytest.raises(InputError, match="no column 'policy_year' or 'years_in_force'"):
        expose(rows.drop("policy_year"))


def test_an_open_policy_year_has_no_attained_age():
    rows = "issue_age,policy_year,deaths,exposure\n60,1,2,500\n60,2+,30,900\n"
    assert expose(rows).total("events") == 2
    assert expose(rows, decrement="lapse").by("policy_year", "events") == {1: 2, 2: 30}
    by_age = expose(rows.replace("issue_age", "age"))
    assert by_age.by("policy_year", "events") == {1: 2, 2: 30}


def test_bands_of_policy_years():
    rows = "policy_year,events,exposure\n1,9,90\n2-4,12,300\n5+,8,400\n"
    found = expose(rows, decrement="lapse")
    assert found.by("policy_year", "events") == {1: 9, 2: 4, 3: 4, 4: 4, 5: 8}
    assert found.by("policy_year", "central_exposure") == {1: 90, 2: 100, 3: 100, 4: 100, 5: 400}
    elapsed = "years_in_force,events,exposure\n0-1,9,90\n1-4,12,300\n4+,8,400\n"
    assert expose(elapsed, decrement="lapse").cells.equals(found.cells)
    with pytest.raises(InputError, match="ends the band 1-5 and begins the next"):
        expose("policy_year,events,exposure\n1-5,9,90\n5-10,1,9\n", decrement="lapse")


def test_amounts_and_initial_exposure(tmp_path):
    rows = pl.DataFrame(
        {
            "age": [60, 61, 62],
            "deaths": [100, 1, 0],
            "exposure": [500.0, 0.4, 10],
            "deaths_amount": [3000, 10, None],
            "exposure_amount": [10_000, 4, 50],
        }
    )
    study, data = exposed(tmp_path, rows, {"exposure": "initial"}, study={"weight": "amount"})
    assert study.study.method == "annual"
    assert data.cells["initial_exposure"].to_list() == [500, 0.4, 10]
    assert data.cells["central_exposure"].to_list() == [450, 0.2, 10]
    assert data.cells["initial_exposure_amount"].to_list() == [10_000, 4, 50]
    assert data.cells["central_exposure_amount"].to_list() == [8500, 2, 50]
    assert data.cells["central_exposure_amount_squared"].to_list() == [8500 * 20, 2 * 10, 50 * 5]
    _, exact = exposed(tmp_path, rows, {"exposure": "initial"}, study={"method": "exact"})
    assert codes(exact)["method_unsuited"] == "warning"


@pytest.mark.parametrize(
    ("rows", "data", "scope", "message"),
    [
        ("age,deaths,exposure\n60,1,9", {}, {"weight": "amount"}, "no column 'deaths_amount'"),
        ("age,deaths,exposure\n60,9,1", {"exposure": "initial"}, {}, "would be over 1"),
        ("age,deaths,events,exposure\n60,1,2,9", {}, {"decrement": "lapse"}, "both deaths and"),
        ("entry_age,exit_age,status\n1,2,1", {"exposure": "initial"}, {}, "applies to grouped"),
        ("age,deaths,exposure\n1,4,70\n1-4,1,280", {}, {}, "line 3 has a band of age that holds"),
    ],
)
def test_refusals(rows, data, scope, message):
    with pytest.raises(InputError, match=message):
        expose(rows, data, **scope)


def with_subtotals(line, last=""):
    """Five ages, each with 1 female death in 100 years, 2 male deaths in 200, and their total."""
    rows = (f",{age},F,1,100\n,{age},M,2,200\n{line.format(age)},3,300\n" for age in AGES)
    return f"notes,age,sex,deaths,exposure\n{''.join(rows)}{last}"


@pytest.mark.parametrize(
    ("line", "last", "by"),
    [
        ("Total,{},", "Total,,,15,1500\n", ()),
        ("Total,{},", ",55-59,F,5,500\n,55-59,M,10,1000\n", ("sex",)),
        (",{},Total", ",All ages,F,5,500\n,All ages,M,10,1000\n,All ages,Total,15,1500\n", ()),
        (",{},Both sexes", ",All ages,F,5,500\n", ("sex",)),
        (",{} Total,", "", ("sex",)),
        (",{},", "", ()),
    ],
)
def test_subtotals_are_counted_once(line, last, by):
    found = expose(with_subtotals(line, last), {"max_rejected": 0}, by=by)
    assert (found.total("events"), found.total("central_exposure")) == (15, 1500)
    assert (found.counts.kept, found.warnings) == (10, [])


@pytest.mark.parametrize(
    ("where", "events"), [("sex = 'Total'", 15), ("sex = 'F'", 5), ("sex <> 'M'", 5)]
)
def test_where_chooses_between_totals_and_their_parts(where, events):
    assert expose(with_subtotals(",{},Total"), {"where": where}).total("events") == events


def test_levels_that_only_sound_like_totals_are_kept():
    rows = "".join(f"{age},All risks,1,100\n{age},Term,1,100\n" for age in AGES)
    found = expose(f"age,plan,deaths,exposure\n{rows}60,Total,4,100\n", factors=["plan"])
    assert (found.total("events"), found.warnings) == (14, [])


def test_a_total_under_a_name_of_its_own():
    rows = with_subtotals(",{},Everyone")
    with pytest.raises(InputError, match="line 4 equals the sum of the other rows"):
        expose(rows)
    assert "They are counted" in expose(rows, by=["sex"]).warnings[0]
    assert expose(rows, {"where": "sex <> 'Everyone'"}).total("events") == 15


def test_subtotals_that_do_not_add_up():
    rows = with_subtotals("Total,{},")
    found = expose(rows.replace(",57,F,1,100\n", ""))
    assert found.total("events") == 14
    assert "line 9 is a subtotal that is more than its rows" in found.warnings[0]
    with pytest.raises(InputError, match="line 4 is marked as a total"):
        expose(rows.replace("3,300", "1,100"))


def test_an_export_with_gaps_and_a_long_footer():
    rows = [f'\t"{age} years"\t{age}\t1000' for age in AGES]
    rows += ['\t"60 years"\t70\tNot Applicable', '\t"Not Stated"\t1\tNot Applicable', '"---"']
    rows += ['"Source: a registry, 1999-2020; see"', '"http://example.org/help.html"', '"---"'] * 50
    text = "\n".join(['"Notes"\t"Ages"\tDeaths\tPopulation', *rows])
    found = expose(
        text, {"columns": {"age": "Ages", "exposure": "Population"}, "max_rejected": 0.01}
    )
    assert found.by("age", "events") == dict(zip(AGES, AGES, strict=True))
    assert (found.counts.outside, found.counts.rejected) == (2, 0)
    assert ["lines 9 to 159" in each for each in found.warnings] == [True]


def test_rows_with_another_separator_are_no_footer():
    rows = "name,age,deaths,exposure\nNorth,60,1,9\n" + "South East;61;1;9\n" * 12
    assert expose(rows).counts.rejected == 12
    assert expose(f"{rows}Source: a registry, 2020\n").counts.rejected == 12


def force(age):
    return 2e-5 * 1.1 ** (age + 0.5)


def band(values, width):
    first = values // width * width
    return pl.format("{}-{}", first, first + width - 1)


def test_bands_of_age_give_back_the_single_ages(tmp_path):
    age = np.arange(50, 100)
    years = 1e5 * np.exp(-np.cumsum(force(age)))
    single = pl.DataFrame({"age": age, "deaths": years * force(age), "exposure": years})
    _, data = exposed(tmp_path, single.group_by(band(pl.col("age"), 5).alias("age")).sum())
    assert codes(data) == {"ages_ungrouped": "note"}
    cells = data.cells
    assert (cells["events"] / single["deaths"] - 1).abs().mean() < 0.01
    assert (cells["events"] / cells["central_exposure"]).to_numpy() == pytest.approx(
        force(age), 0.01
    )
    assert cells["events"].to_numpy().reshape(-1, 5).sum(axis=1) == pytest.approx(
        single["deaths"].to_numpy().reshape(-1, 5).sum(axis=1)
    )


def test_bands_of_issue_age_and_policy_year_together():
    issue_age, year = (each.ravel() for each in np.meshgrid(np.arange(40, 70), np.arange(1, 11)))
    years = 1e5 * 0.95**issue_age
    single = pl.DataFrame(
        {
            "x": issue_age,
            "t": year,
            "deaths": years * force(issue_age + year - 1),
            "exposure": years,
        }
    )
    late = pl.when(pl.col("t") > 5).then(pl.lit("6-10")).otherwise(pl.col("t").cast(pl.String))
    bands = single.group_by(issue_age=band(pl.col("x"), 10), policy_year=late)
    cells = expose(bands.agg(pl.sum("deaths", "exposure"))).cells
    assert cells.height == 300
    rates = cells["events"] / cells["central_exposure"]
    assert rates.to_numpy() == pytest.approx(force(cells["age"].to_numpy()), rel=0.01)
