"""Lapses, plans, reinsurance, scenarios and movement, from a study and from the `value` command."""

import datetime as dt
import shutil
from dataclasses import replace

import numpy as np
import polars as pl
import pytest
from support import ROOT, command, write_study

import mortalitylab as ml
from mortalitylab.ingest.sources.lookup import Sources
from mortalitylab.portfolios.books import Setting
from mortalitylab.portfolios.movement import Valuation, movement_table, years_between
from mortalitylab.portfolios.policies import read_policy_book
from mortalitylab.portfolios.policy_options import ValuationOptions
from mortalitylab.study.config.study import read_study
from mortalitylab.study.history.diff import compare
from mortalitylab.study.history.kept_books import NO_EXITS
from mortalitylab.study.history.movements import movement_between
from mortalitylab.study.runner import run_steps

POLICIES = """\
id,sex,plan,benefit_type,amount,issue_age,years_in_force,term,premium,premium_frequency
1,F,T,term,300000,45,8.5,20,900,Monthly
2,M,T,term,100000,50,2.25,20,500,quarterly
3,M,W,whole_life,40000,55,3,,700,1
4,F,,annuity,5000,70,1.5,,,
"""
SULT = ml.sult()


@pytest.fixture(scope="module")
def example(tmp_path_factory):
    """The example's two runs. Each has its own copies, so the opening files can go."""
    folder = tmp_path_factory.mktemp("example") / "inforce"
    shutil.copytree(ROOT / "data/inforce", folder, ignore=lambda *_: ["results"])
    with (folder / "opening.toml").open("a") as study:
        study.write("[uncertainty]\ndraws = 0\n")
    opening = run_steps(folder / "opening.toml", None)
    before = pl.read_csv(folder / "policies_2024.csv").join(opening.valuation, on="id")
    for name in ("policies_2024.csv", "curve_2024.csv"):
        (folder / name).unlink()
    return folder, before, run_steps(folder / "study.toml", None)


def test_the_examples_movement_adds_up_and_leaves_nothing_unexplained(example):
    _, before, closing = example
    assert not closing.warnings
    for (measure,), rows in closing.movement.group_by("measure"):
        steps = dict(rows["step", "amount"].rows())
        assert steps["opening"] == pytest.approx(before[measure].sum())
        assert steps["closing"] == pytest.approx(closing.valuation[measure].sum())
        assert rows["amount"][:-1].sum() == pytest.approx(steps["closing"])
        assert abs(steps["unexplained"]) < 1e-9 * before["benefits"].sum()
        assert abs(steps["other_experience"]) < 1e-4 * before["benefits"].sum()
        changed = ["lapses", "expenses"] * (measure == "best_estimate")
        assert list(steps)[8:-2] == ["mortality", *changed, "interest_rate"]
    assert closing.scenarios["scenario"].unique(maintain_order=True).to_list() == [
        "base",
        "pandemic",
        "stagflation",
    ]


def test_diff_has_the_movement_and_can_work_it_out_again(example):
    _, _, closing = example
    stored = closing.movement["measure", "step", "amount"]
    assert compare(closing.folder, ()).movement == stored.to_dicts()
    runs = [closing.folder / "runs" / name for name in "12"]
    again, warnings = movement_between(*runs, stored.clear())
    assert not warnings
    assert again["step"].equals(stored["step"])
    np.testing.assert_allclose(again["amount"], stored["amount"], atol=1e-3)


def test_the_report_has_the_movement(example):
    _, _, closing = example
    report = closing.report.read_text("utf-8")
    for words in ("Movement since run 1", "Stagflation", "Diversification", "For the plan T10"):
        assert words in report


def read(folder, text=POLICIES, by=(), **keys):
    (folder / "policies.csv").write_text(text)
    keys = {"policies": "policies.csv", "table": "sult", "interest": 0.04, **keys}
    return read_policy_book(ValuationOptions(**keys), Setting(Sources(folder), by, 0.01, str))


def values(book):
    return book.value(None, book.setting.sources.diagnostics)


def codes(book):
    return [each.code for each in book.setting.sources.diagnostics]


def test_one_years_movement_by_hand(tmp_path):
    header = "id,benefit_type,amount,issue_age,years_in_force,term,premium\n"
    ids = {0: "abcd", 1: "ab"}
    books = [
        read(
            tmp_path,
            header + "".join(f"{id},term,1000,60,{year},2,2\n" for id in ids[year]),
            lapses=0.1,
            date=f"{2024 + year}-12-31",
        )
        for year in (0, 1)
    ]
    opening, closing = (Valuation(book, None, values(book).values) for book in books)
    q, later = SULT.q[40], 1000 * SULT.q[41] / 1.04 - 2
    first = (1000 * q + (1 - q) * 0.9 * later) / 1.04 - 2
    for exits, deaths in ((pl.DataFrame({"id": ["c"], "status": ["death"]}), 1), (NO_EXITS, 0)):
        diagnostics = Sources().diagnostics
        rows = movement_table(opening, closing, exits, diagnostics).filter(measure="best_estimate")
        assert dict(rows["step", "amount"].rows()) == pytest.approx(
            {
                "opening": 4 * first,
                "interest": 4 * 0.04 * (first + 2),
                "expected_cashflows": 4 * (2 - 1000 * q),
                "accrual": 0,
                "new_business": 0,
                "deaths": -(deaths - 4 * q) * later,
                "other_exits": -(2 - deaths - 4 * (1 - q) * 0.1) * later,
                "other_experience": 0,
                "unexplained": 0,
                "closing": 2 * later,
            },
            abs=1e-9,
        )
        assert [each.code for each in diagnostics] == ["exit_cause_unknown"]


def test_an_annuity_that_the_closing_file_cannot_value_has_not_died(tmp_path):
    old = read(tmp_path, date="2024-12-31")
    new = read(tmp_path, POLICIES.replace("5000,70", "5000,7"), date="2024-12-31")
    new = replace(new, setting=replace(new.setting, max_rejected=1))
    opening, closing = (Valuation(book, None, values(book).values) for book in (old, new))
    rows = movement_table(opening, closing, NO_EXITS, Sources().diagnostics)
    steps = dict(rows.filter(measure="net_reserve")["step", "amount"].rows())
    assert steps["other_experience"] == pytest.approx(-opening.values["net_reserve"][3])


def test_each_plans_changed_assumption_has_its_own_step(tmp_path):
    keys = {
        "date": "2024-12-31",
        "improvement": 0.01,
        "base_year": 2020,
        "expenses": {"renewal": 9},
    }
    old = read(tmp_path, plans={"T": {"lapses": 0.1}}, **keys)
    plans = {"T": {"multiple": 2, "inflation": 0.1}, "W": {"improvement": 0.03}}
    new = read(tmp_path, plans=plans, **keys | {"date": "2025-12-31"})
    opening, closing = (Valuation(book, None, values(book).values) for book in (old, new))
    rows = movement_table(opening, closing, NO_EXITS, Sources().diagnostics)
    steps = dict(rows.filter(measure="best_estimate")["step", "amount"].rows())
    assert list(steps)[8:-2] == ["mortality", "improvement", "lapses", "inflation"]
    assert abs(steps["unexplained"]) < 1e-6


def test_the_keys_give_what_the_library_does(tmp_path):
    (tmp_path / "lapses.csv").write_text(
        "sex,policy_year,q,anniversary_share\nF,1,0.1,0\nF,2,0.2,0.5\nM,1,0.3,0\n"
    )
    book = read(
        tmp_path,
        by=("sex",),
        lapses="lapses.csv",
        expenses={"renewal": 40},
        plans={
            "T": {"table": {"F": "sult", "M": "ilt"}, "anniversary_lapses": {"10": 0.6}},
            "W": {"lapses": 0.02, "multiple": 1.2, "surrender_values": [0, 0.1]},
        },
        reinsurance=[{"kind": "yrt", "retention": 5e4, "rates": "ilt", "plans": ["T"]}],
    )
    frame = pl.read_csv(POLICIES.encode())
    study = {"lapses": 0.1, "anniversary_lapses": [0] + [1 / 9] * 8 + [0.6, 1 / 9]}
    plans = [
        ml.Plan(**study),
        ml.Plan(table=ml.ilt(), lapses=0.3, anniversary_lapses={10: 0.6}),
        ml.Plan(table=SULT.scaled(1.2), lapses=0.02, surrender_values=[0, 0.1]),
        ml.Plan(),
    ]
    found = values(book).values
    for row, plan in enumerate(plans):
        treaties = [ml.YearlyRenewableTerm(5e4, ml.ilt())] * (row < 2)
        keys = {"expenses": ml.Expenses(renewal=40), "plans": {"x": plan}, "reinsurance": treaties}
        own = ml.value_policies(frame[row].with_columns(plan=pl.lit("x")), SULT, 0.04, **keys)
        np.testing.assert_allclose(found[row, 3:], own.values[:, 2:], rtol=1e-12)
    assert not codes(book)


def test_policies_that_have_ended_are_not_valued_and_doubtful_ones_are_told(tmp_path):
    header = "id,benefit_type,amount,issue_age,years_in_force,status,exit_date\n"
    fates = ["In force,", "Lapsed,", "death,2025-03-01", ",2024-06-30", "X7,"]
    text = header + "".join(f"{n},annuity,1,60,1,{fate}\n" for n, fate in enumerate(fates))
    valued = values(book := read(tmp_path, text, date="2024-12-31"))
    assert valued.values["id"].to_list() == ["0", "2", "4"]
    assert valued.rejects["id", "code"].rows() == [("1", "not_in_force"), ("3", "not_in_force")]
    assert codes(book) == ["policies_not_in_force", "status_ignored"]


def test_a_plan_is_found_in_any_case(tmp_path):
    plans = {"T": {"lapses": 0.3}}
    mixed = read(tmp_path, POLICIES.replace("2,M,T", "2,M,t"), plans=plans)
    assert values(mixed).values.equals(values(read(tmp_path, plans=plans)).values)
    assert not codes(mixed)


def test_a_pattern_of_premiums_needs_a_premium(tmp_path):
    values(
        book := read(tmp_path, POLICIES.replace(",900,", ",,"), plans={"T": {"premiums": [1, 4]}})
    )
    assert codes(book) == ["premium_assumed"]


def test_a_plan_whose_keys_are_dropped_moves_by_its_assumptions(tmp_path):
    old = read(tmp_path, plans={"T": {"lapses": 0.1}}, date="2024-12-31")
    opening, closing = (
        Valuation(book, None, values(book).values)
        for book in (old, read(tmp_path, date="2024-12-31"))
    )
    rows = movement_table(opening, closing, NO_EXITS, Sources().diagnostics)
    steps = dict(rows.filter(measure="best_estimate")["step", "amount"].rows())
    assert steps["lapses"] == pytest.approx(steps["closing"] - steps["opening"])
    assert abs(steps["lapses"]) > 100


def test_a_frequency_that_is_no_number_or_known_word_is_rejected(tmp_path):
    with pytest.raises(ml.InputError, match="fortnightly"):
        read(tmp_path, POLICIES.replace("quarterly", "fortnightly"))


@pytest.mark.parametrize(
    ("keys", "code"),
    [
        ({"inflation": 0.02}, "key_has_no_effect"),
        ({"second_table": "ilt"}, "key_has_no_effect"),
        ({"plans": {"T": {"surrender_values": 0.1}}}, "key_has_no_effect"),
        ({"plans": {"T1": {"lapses": 0.1}}}, "plan_unused"),
        ({"lapses": [0.1, 0.05, 0.6]}, "shock_lapse_spread"),
    ],
)
def test_a_key_that_will_not_do_what_was_meant_is_told(tmp_path, keys, code):
    assert codes(read(tmp_path, **keys)) == [code]


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"lapses": 5}, "lapses: the rate 5"),
        ({"anniversary_lapses": [0.6]}, "as in { 10 = 0.6 }"),
        ({"reinsurance": [{"kind": "yrt", "retention": 1}]}, "needs rates"),
        ({"reinsurance": [{"kind": "quota_share", "share": 50}]}, "write 50% as 0.5"),
        ({"reinsurance": [{"kind": "yrt", "retention": 1, "rates": 1.1}]}, "rate_multiple"),
        ({"plans": {"T": {"premium": 2}}}, "Did you mean 'premiums'"),
        ({"cashflow_frequency": "weekly"}, "monthly"),
    ],
)
def test_a_mistake_in_the_keys_is_explained(tmp_path, keys, message):
    valuation = {"policies": "policies.csv", "interest": 0.04, **keys}
    with pytest.raises(ml.InputError) as raised:
        read_study(write_study(tmp_path, data={"path": "cells.csv"}, valuation=valuation))
    assert message in str(raised.value)


def test_the_command_writes_a_workbook_and_a_users_column_keeps_its_name(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "policies.csv").write_text(POLICIES.replace("sex", "ceded"))
    (tmp_path / "basis.toml").write_text(
        'reinsurance = [{ kind = "quota_share", share = 0.25 }]\n'
        '[[scenario]]\nname = "=1+1"\nlapse_multiple = 2\n'
    )
    line = (
        "value policies.csv --table sult --interest 0.04 -o out.xlsx --lapses 0.1,0.05 --by ceded"
    )
    more = "--assumptions basis.toml --capital --cashflow-frequency Monthly"
    assert command(*line.split(), *more.split()).exit_code == 0
    sheets = pl.read_excel("out.xlsx", sheet_id=0)
    assert list(sheets) == [
        "values",
        "valuation_totals",
        "valuation_cashflows",
        "scenarios",
        "capital",
    ]
    assert sheets["values"]["ceded"].to_list() == list("FMMF")
    best = sheets["values"]["best_estimate"]
    np.testing.assert_allclose(sheets["values"]["ceded_"], best / 4)
    assert sheets["valuation_cashflows"]["projection_month"][12] == 13
    assert sheets["scenarios"]["scenario"][-1] == "=1+1"


def test_a_users_column_may_have_the_name_of_a_measure(tmp_path):
    (tmp_path / "policies.csv").write_text(POLICIES.replace("sex", "best_estimate"))
    ages = np.arange(40, 91)
    cells = pl.DataFrame({"age": ages, "deaths": np.rint(2e4 * SULT.q[ages - 20]), "exposure": 2e4})
    pl.concat(cells.with_columns(best_estimate=pl.lit(each)) for each in "FM").write_csv(
        tmp_path / "cells.csv"
    )
    sections = {
        "data": {"path": "cells.csv"},
        "study": {"by": ["best_estimate"]},
        "graduation": {"method": "credibility", "standard": "sult"},
        "valuation": {"policies": "policies.csv", "interest": 0.04, "lapses": 0.05},
        "uncertainty": {"draws": 4},
    }
    results = run_steps(write_study(tmp_path, **sections), None)
    assert results.valuation["best_estimate"].to_list() == list("FMMF")
    total = results.valuation["best_estimate_"].sum()
    for rows, column in ((results.intervals, "estimate"), (results.scenarios, "total")):
        assert rows.filter(measure="best_estimate")[column][0] == pytest.approx(total)


def test_a_claim_is_in_the_year_of_the_death(tmp_path):
    text = "id,benefit_type,amount,issue_age,years_in_force\n1,whole_life,100000,45,10.5\n"
    flows = values(read(tmp_path, text)).summaries["valuation_cashflows"]
    assert flows["benefits"][0] == pytest.approx(1e5 * (1 - SULT.life(55.5).survival(1)))


def test_whole_months_are_twelfths_of_a_year():
    for start, end, years in [("2023-12-31", "2024-12-31", 1), ("2024-02-29", "2024-05-31", 0.25)]:
        assert years_between(*map(dt.date.fromisoformat, (start, end))) == pytest.approx(years)


def test_a_plan_that_a_lapse_table_lacks_is_told_so_and_may_have_its_own(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "policies.csv").write_text(POLICIES.replace("F,,annuity", "F,A,annuity"))
    (tmp_path / "lapses.csv").write_text("plan,policy_year,q\nT,1,0.1\nW,1,0.05\n")
    (tmp_path / "own.toml").write_text("[valuation.plans.A]\nlapses = 0\n")
    words = "value policies.csv --table sult --interest 0.04 --lapses lapses.csv --by plan -o v.csv"

    refused = command(*words.split())
    assert refused.exit_code == 2
    assert "has no lapse rates; there are rates for plan = T; plan = W" in refused.output

    assert command(*words.split(), "--assumptions", "own.toml").exit_code == 0
    annuity = pl.read_csv("v.csv").row(3, named=True)
    assert annuity["best_estimate"] == pytest.approx(annuity["net_reserve"])
