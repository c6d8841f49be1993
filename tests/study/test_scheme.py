"""A scheme from its files: bad members, idle keys, the movement, rating models and factors.

Expected values are sums over the Standard Ultimate Life Table's own formula, written out here.
"""

import datetime as dt
import math

import numpy as np
import polars as pl
import pytest
from pytest import approx  # noqa: PT013
from support import command, gompertz_cells, run, write_study

from mortalitylab.errors import InputError
from mortalitylab.ingest.sources.lookup import Sources
from mortalitylab.portfolios.books import Setting
from mortalitylab.portfolios.member_options import PensionOptions
from mortalitylab.portfolios.members import read_member_book
from mortalitylab.portfolios.movement import Valuation, movement_table
from mortalitylab.study.steps.movement import NO_EXITS

TRANCHES = {"a": {"pension": "pa", "service": "sa"}, "b": {"pension": "pb", "service": "sb"}}
ACTIVES = {"accrual": 0.02, "retirement_age": 65}


def alive(age, years):
    return math.exp(-0.00022 * years - 2.7e-6 * 1.124**age * (1.124**years - 1) / math.log(1.124))


def annuity(age, rise=0.0, interest=0.05, certain=0):
    growth = (1 + rise) / (1 + interest)
    return sum(growth**k * (1 if k < certain else alive(age, k)) for k in range(130 - age))


def valued(folder, members, **keys):
    """The valuation of some lines of CSV, and the codes and messages that it gave."""
    (folder / "members.csv").write_text(members)
    options = PensionOptions(**{"members": "members.csv", "table": "sult", "interest": 0.05} | keys)
    sources = Sources(folder)
    book = read_member_book(options, Setting(sources, (), 0.01, str))
    result = book.value(None, sources.diagnostics)
    return Valuation(book, None, result.values), result, {d.code: d for d in sources.diagnostics}


def born(dates):
    return "id,status,pension,birth_date\n" + "".join(
        f"{k},pensioner,1,{date}\n" for k, date in enumerate(dates)
    )


HONEST = [f"19{50 + k % 10}-0{1 + k % 9}-{10 + k % 17}" for k in range(90)]


@pytest.mark.parametrize(
    ("members", "keys", "message"),
    [
        ("id,status,age,pension,death_date\n1,pensioner,70,1,2024-03-01", {}, "has died"),
        ("id,status,age,pension\n1,Deceased,70,1", {}, "has died"),
        (born(HONEST + ["1900-01-01"] * 10), {}, "above 115"),
        (born(HONEST + ["1950-01-01"] * 10), {}, "10 rows have the birth_date 1950-01-01"),
        (
            "id,status,age,pension,spouse_age\n1,pensioner,70,1,124",
            {"spouse_fraction": 0.5},
            "spouse_age '124.0': gives an age above 115",
        ),
        (
            "id,status,age,pa,service,salary\n1,active,50,,20,1",
            {"tranches": {"a": {"pension": "pa"}}, **ACTIVES},
            "service '20.0': is in no tranche",
        ),
    ],
)
def test_members_who_cannot_be_believed_stop_the_valuation(tmp_path, members, keys, message):
    with pytest.raises(InputError, match=message):
        valued(tmp_path, members, date=dt.date(2025, 1, 1), **keys)


@pytest.mark.parametrize(
    ("members", "keys", "code", "words"),
    [
        ("id,status,age,pension\n1,pensioner,112,1", {}, "very_old_lives", "110 or more"),
        (
            "id,status,age,pension\n1,deferred,99,1",
            {"retirement_age": 65},
            "very_old_lives",
            "still active or deferred",
        ),
        ("id,status,age,pension,gmp\n1,pensioner,70,1,1", {}, "columns_unused", "'gmp'"),
        (
            "id,status,age,pension,pa,pb,sa,sb\n1,pensioner,70,9,1,2,,",
            {"tranches": TRANCHES},
            "columns_unused",
            "no tranche reads it",
        ),
        (
            "id,status,age,salary,pa,pb,sa,sb\n1,active,50,1,1,,3,4",
            {"tranches": TRANCHES, **ACTIVES},
            "accrued_pension_unused",
            "not on the pension",
        ),
        (
            "id,status,age,pension\n1,pensioner,70,1",
            {"inflation": 0.03, "increases": 0.02},
            "key_has_no_effect",
            "inflation has no effect",
        ),
    ],
)
def test_what_is_doubtful_or_idle_is_never_silent(tmp_path, members, keys, code, words):
    assert words in valued(tmp_path, members, **keys)[2][code].message


def test_a_shared_guarantee_serves_only_the_tranches_that_have_one(tmp_path):
    members = "id,status,age,pension,pa,pb,sa,sb,guarantee_left\n1,pensioner,80,3,1,2,,,4"
    tranches = TRANCHES | {"a": TRANCHES["a"] | {"guarantee": 5}}
    _, result, said = valued(tmp_path, members, tranches=tranches)
    assert result.values["liability"].item() == approx(annuity(80, certain=4) + 2 * annuity(80))
    assert not said  # the pension column is only the total


def test_the_command_takes_a_row_for_each_tranche_however_it_is_spelt(tmp_path):
    (members := tmp_path / "m.csv").write_text(
        "id,status,age,tranche,pension\n1,pensioner,70,Old,1\n1,pensioner,70,new,2\n"
    )
    (scheme := tmp_path / "s.toml").write_text(
        "tranches = { old = { increases = 0.03 }, new = {} }"
    )
    with scheme.open("a") as keys:
        keys.write('\n[[scenario]]\nname = "idle"\nlapse_multiple = 2')
    flags = ["--table", "sult", "--interest", 0.05, "--scheme", scheme, "--by", "tranche"]
    done = command("pension", members, *flags, "-o", tmp_path / "o.csv")
    assert done.exit_code == 0, done.output
    assert "Note: These scenarios change nothing" in done.stderr
    found = pl.read_csv(tmp_path / "o.csv")["liability"].item()
    assert found == approx(annuity(70, 0.03) + 2 * annuity(70))


def test_each_step_of_the_movement_is_as_worked_by_hand(tmp_path):
    """Pensions rise 4% for an expected 2%, pay 10% for 3%; one dies, one leaves and one joins."""
    head = "id,status,age,pension,service,salary\n"
    before = "p,pensioner,70,100,,\nq,pensioner,80,50,,\na,active,50,,10,1000\nb,active,55,,5,800"
    after = "p,pensioner,71,104,,\na,active,51,,11,1100\nb,deferred,56,90,,\nn,active,40,,0.5,600"
    keys = {**ACTIVES, "increases": {"cap": 0.05}, "inflation": 0.02, "salary_growth": 0.03}
    opening, *_ = valued(tmp_path, head + before, date=dt.date(2024, 1, 1), **keys)
    keys |= {"interest": 0.04, "inflation": 0.025}
    closing, *_ = valued(tmp_path, head + after, date=dt.date(2025, 1, 1), **keys)
    rows = movement_table(opening, closing, NO_EXITS, Sources().diagnostics)

    def deferred(age, rise=0.02, interest=0.05):
        return alive(age, 65 - age) / (1 + interest) ** (65 - age) * annuity(65, rise, interest)

    def active(age, service, pay, *basis):
        return 0.02 * service * pay * 1.03 ** (65 - age) * deferred(age, *basis)

    def total(*basis):
        working = active(51, 11, 1100, *basis) + active(40, 0.5, 600, *basis)
        return working + 90 * deferred(56, *basis) + 104 * annuity(71, *(basis or [0.02]))

    start = 100 * annuity(70, 0.02) + 50 * annuity(80, 0.02)
    start += active(50, 10, 1000) + active(55, 5, 800)
    stays = {70: 102 * annuity(71, 0.02), 80: 51 * annuity(81, 0.02)}
    stays |= {50: active(51, 11, 1030), 55: active(56, 6, 824)}
    assert dict(rows["step", "amount"].rows()) == approx(
        {
            "opening": start,
            "interest": 0.05 * (start - 150),
            "expected_cashflows": -150,
            "accrual": 1.05 * (active(50, 1, 1000) + active(55, 1, 800)),
            "new_business": active(40, 0.5, 600),
            "deaths": sum((1 - alive(age, 1)) * each for age, each in stays.items()) - stays[80],
            "other_exits": 90 * deferred(56) - stays[55],
            "increases": 2 * annuity(71, 0.02),
            "salaries": active(51, 11, 70),
            "other_experience": 0,
            "inflation": total(0.025) - total(),
            "interest_rate": total(0.025, 0.04) - total(0.025),
            "unexplained": 0,
            "closing": total(0.025, 0.04),
        },
        abs=1e-7,
    )


def test_a_new_multiple_for_each_member_is_a_change_of_mortality(tmp_path):
    file = "id,status,age,pension,rating\np,pensioner,{},100,1.5"
    opening, *_ = valued(tmp_path, file.format(70), date=dt.date(2024, 1, 1))
    rated = {"multiple": {"column": "rating"}, "date": dt.date(2025, 1, 1)}
    closing, *_ = valued(tmp_path, file.format(71), **rated)
    rows = movement_table(opening, closing, NO_EXITS, Sources().diagnostics)
    steps = dict(rows["step", "amount"].rows())
    assert steps["other_experience"] == approx(0, abs=1e-9)
    assert steps["mortality"] == approx(steps["closing"] - 100 * annuity(71))
    assert steps["mortality"] < -50


def test_members_and_spouses_follow_a_rating_models_own_rates(tmp_path):
    scales = {("F", "low"): 1.0, ("F", "high"): 0.7, ("M", "low"): 1.5, ("M", "high"): 1.05}
    cells = (gompertz_cells(k, sex=sex, band=band) for (sex, band), k in scales.items())
    pl.concat(cells).write_csv(tmp_path / "cells.csv")
    (tmp_path / "members.csv").write_text(
        "id,status,age,pension,sex,band\n1,pensioner,70,1,M,high\n2,dependant,75,1,F,low\n"
    )
    scheme = {"members": "members.csv", "interest": 0.05, "assets": 30, "spouse_fraction": 0.5}
    scheme |= {"spouse_age_difference": -3, "spouse_by": {"sex": {"M": "F", "F": "M"}}}
    results = run(
        tmp_path,
        data={"path": "cells.csv"},
        study={"by": ["sex"], "factors": ["band"]},
        graduation={"method": "model", "terms": ["sex", "band"]},
        pension=scheme,
    )

    def survivors(sex, band, age):
        q = results.life_table.filter(pl.col("age") >= age, sex=sex, band=band).sort("age")["q"]
        return np.cumprod([1, *(1 - q), *[0] * 60])[:60]

    man, wife, widow = (
        survivors(*k) for k in [("M", "high", 70), ("F", "high", 67), ("F", "low", 75)]
    )
    expected = np.array([man + 0.5 * wife * (1 - man), widow]) @ 1.05 ** -np.arange(60)
    assert results.pension_liability["liability"].to_numpy() == approx(expected)
    assert results.pension_funding["funding_level"].item() == approx(30 / expected.sum())
    report = results.report.read_text("utf-8")
    assert report.index("Pension liability") < report.index("Years of exposure")
    assert "spouses are 3 years younger" in report
    assert "Cohort life expectancy at 65" in report


@pytest.mark.parametrize("data", [{}, {"data": {"path": "cells.csv"}}])
def test_the_workbook_of_factors_with_or_without_a_study(tmp_path, data):
    gompertz_cells().write_csv(tmp_path / "cells.csv")
    (tmp_path / "members.csv").write_text("id,status,age,pension\n1,deferred,50,1\n")
    scheme = {"members": "members.csv", "table": "sult", "interest": 0.05, "retirement_age": 65}
    scheme |= {"increases": 0.02, "revaluation": 0.03}
    done = command(
        "factors", write_study(tmp_path, pension=scheme, **data), "-o", tmp_path / "f.xlsx"
    )
    assert done.exit_code == 0, done.output
    sheets = pl.read_excel(tmp_path / "f.xlsx", sheet_id=0)

    def factor(sheet, **row):
        return sheets[sheet].filter(age=60, **row)["factor"].item()

    own = annuity(60, 0.02)
    later = alive(60, 5) * (1.03 / 1.05) ** 5 * annuity(65, 0.02)
    widowed = sum((1.02 / 1.05) ** k * alive(57, k) * (1 - alive(60, k)) for k in range(70))
    assert (factor("annuity"), factor("commutation")) == approx((own, own))
    assert factor("early_retirement") == approx(later / own)
    joint = factor("joint_and_survivor", spouse_age=57, survivor_share=0.5)
    assert joint == approx(own / (own + 0.5 * widowed))
    assert ("Interest", "5% a year.") in sheets["basis"].rows()
