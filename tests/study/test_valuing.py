"""Files valued in a study. Expected values are sums written out here."""

import numpy as np
import polars as pl
import pytest
from pytest import approx  # noqa: PT013
from support import gompertz_cells, run

import mortalitylab as ml

V = 1 / 1.05
TABLES = "sex,age,q\nF,60,0.1\nF,61,0.2\nF,62,1\nM,60,0.5\nM,61,0.5\nM,62,1\n"
POLICIES = "id,sex,benefit_type,amount,issue_age,years_in_force,term\n"


def value(folder, policies, max_rejected=0.01, **valuation):
    gompertz_cells(sex="F").write_csv(folder / "cells.csv")
    (folder / "tables.csv").write_text(TABLES)
    (folder / "policies.csv").write_text(policies)
    return run(
        folder,
        data={"path": "cells.csv", "max_rejected": max_rejected},
        study={"by": "sex"},
        graduation={"method": "none"},
        valuation={
            "policies": "policies.csv",
            "interest": 0.05,
            "table": "tables.csv",
            **valuation,
        },
    )


@pytest.mark.parametrize("method", ["projected_unit", "traditional_unit"])
def test_each_row_is_valued_on_its_own_groups_graduated_table(tmp_path, method):
    pl.concat([gompertz_cells(sex="F"), gompertz_cells(2, sex="M")]).write_csv(
        tmp_path / "cells.csv"
    )
    (tmp_path / "policies.csv").write_text(
        POLICIES + "007,M,Term,1000,55,4,10\n008,F,annuity,12,60,5,\n"
    )
    (tmp_path / "members.csv").write_text(
        "id,sex,status,birth_date,service,salary,pension\n"
        "a,F,Active,1965-01-01,10,50000,\nd,M,deferred,1965-01-01,,,900\np,M,pensioner,1955-01-01,,,800\n"
    )
    plan = {"accrual": 0.02, "retirement_age": 65, "salary_growth": 0.03, "increases": 0.02}
    results = run(
        tmp_path,
        data={"path": "cells.csv"},
        study={"by": "sex"},
        valuation={"policies": "policies.csv", "interest": 0.05, "date": "2025-01-01"},
        pension={"members": "members.csv", "interest": 0.05, "method": method, **plan},
    )

    def discounted_survivors(sex, age):
        alive = results.life_table.filter(pl.col("age") >= age, sex=sex)["l"].to_numpy()
        return alive / alive[0] * V ** np.arange(alive.size)

    def term_and_annuity(age, years):
        each = discounted_survivors("M", age)
        return 1000 * (V * each[:years] - each[1 : years + 1]).sum(), each[:years].sum()

    def pension(sex, age):
        paid = discounted_survivors(sex, age)[max(65 - age, 0) :]
        return paid @ 1.02 ** np.arange(paid.size)

    premium, (cover, annuity) = np.divide(*term_and_annuity(55, 10)), term_and_annuity(59, 6)
    term, life_annuity = results.valuation.rows()
    assert term[:3] == ("007", "M", "term")
    assert term[3:6] == approx((premium, cover, cover - premium * annuity))
    assert life_annuity[5] == approx(12 * discounted_survivors("F", 65).sum())

    projected = method == "projected_unit"
    active = 0.02 * 10 * 50_000 * (1.03**5 if projected else 1) * pension("F", 60)
    cost = active / 10 if projected else active * (1.03 * 11 / 10 - 1)
    assert results.pension_liability["liability", "normal_cost"].to_numpy() == approx(
        np.array([[active, cost], [900 * pension("M", 60), 0], [800 * pension("M", 70), 0]])
    )
    assert pl.read_parquet(results.folder / "runs/1/valuation.parquet").equals(results.valuation)


def test_a_policy_that_cannot_be_valued_is_named_and_never_in_a_total(tmp_path):
    policies = POLICIES + (
        "good,F,term,100,60,0,1\nyoung,F,term,1,30,0,1\nodd,F,bond,1,60,0,1\nother,X,term,1,60,0,1\n"
        "twice,F,term,1,60,0,1\ntwice,F,term,1,60,0,1\ntext,F,term,lots,60,0,1\nopen,M,term,1,60,0,\n"
    )
    with pytest.raises(ml.InputError, match=r"line 4 \(id odd\): benefit_type 'bond'"):
        value(tmp_path, policies)
    assert not (tmp_path / "results").exists()

    results = value(tmp_path, policies, max_rejected=1)
    assert results.rejects.select("line", "field").rows() == list(
        enumerate(["issue_age", "benefit_type", "sex", "id", "id", "amount", "term"], 3)
    )
    assert results.valuation["id"].to_list() == ["good"]
    assert results.valuation_totals.select("policies", "benefits").rows() == [(1, approx(10 * V))]
    assert "1 valued, 7 NOT valued" in results.summary


def test_dates_a_curve_expenses_and_cash_flows(tmp_path):
    (tmp_path / "curve.csv").write_text("term,spot\n2,0.03\n1,0.02\n")
    results = value(
        tmp_path,
        "id,sex,benefit_type,amount,birth_date,issue_date,term,premium\n"
        "1,F,endowment,100,1963-06-30,2023-06-30,2,50\n",
        date="2024-06-30",
        interest="curve.csv",
        issue_interest=0.05,
        expenses={"renewal": 3},
    )
    premium = 100 * (0.1 * V + 0.9 * V**2) / (1 + 0.9 * V)
    benefits = 100 / 1.02
    assert results.valuation.row(0)[3:7] == approx(
        (premium, benefits, benefits - premium, benefits + 3 - 50)
    )
    flows = results.valuation_cashflows
    assert flows["benefits", "net_premiums", "gross_premiums", "expenses"].sum().row(0) == approx(
        (100, premium, 50, 3)
    )


def test_a_second_life_takes_the_table_of_its_own_group(tmp_path):
    header = (
        "id,sex,benefit_type,amount,issue_age,years_in_force,second_issue_age,second_sex,pays_on\n"
    )
    rows = "1,F,annuity,1,60,0,60,M,joint\n2,F,annuity,1,60,0,,,\n3,F,annuity,1,60,0,60,,joint\n"
    results = value(tmp_path, header + rows, max_rejected=1)
    assert results.valuation["benefits"].to_list() == approx(
        [1 + 0.9 * 0.5 * V + 0.72 * 0.25 * V**2, 1 + 0.9 * V + 0.72 * V**2]
    )
    assert results.rejects.select("id", "field").rows() == [("3", "second_sex")]


def test_ages_from_dates_follow_the_tables_basis_and_another_is_converted(tmp_path):
    (tmp_path / "nearest.csv").write_text("age,q,age_basis\n60,0.1,nearest\n61,0.2,nearest\n")
    policy = "id,benefit_type,amount,birth_date,issue_date,term\n1,term,1,1960-01-01,2020-10-01,1\n"
    options = {"table": "nearest.csv", "date": "2020-10-01"}
    assert value(tmp_path, policy, **options).valuation["benefits"].item() == approx(0.2 * V)
    on_last = value(tmp_path, policy, age_basis="last", **options)
    # With l = 1, 0.9 and 0.72, q is 1 - (0.9 + 0.72) / (1 + 0.9).
    assert on_last.valuation["benefits"].item() == approx((1 - 1.62 / 1.9) * V)
    assert not on_last.warnings
    with pytest.raises(ml.InputError, match=r"valuation\.date"):
        value(tmp_path, policy, table="nearest.csv")


def test_an_open_table_is_closed_only_on_request(tmp_path):
    (tmp_path / "open.csv").write_text("age,q\n60,0.5\n")
    policies = POLICIES + "1,F,whole_life,1,60,0,\n"
    with pytest.raises(ml.InputError, match="close_table = true"):
        value(tmp_path, policies, table="open.csv")
    results = value(tmp_path, policies, table="open.csv", close_table=True)
    assert results.valuation["benefits"].item() == approx(0.5 * V + 0.5 * V**2)


def test_what_would_be_valued_wrongly_in_silence_is_warned_of(tmp_path):
    (tmp_path / "curve.csv").write_text("term,spot\n1,0.5\n")
    policies = "id,sex,benefit_type,amount,issue_age,years_in_force,Policy Term,country\n"
    results = value(tmp_path, policies + "1,F,annuity,1,60,0,2,UK\n", interest="curve.csv")
    assert "a rate of 50%" in results.warnings[0]
    assert "are not used: 'Policy Term'. " in results.warnings[1]


def test_a_table_for_each_value_of_two_columns(tmp_path):
    gompertz_cells(sex="F", smoker="N").write_csv(tmp_path / "cells.csv")
    (tmp_path / "tables.csv").write_text(TABLES)
    (tmp_path / "heavy.csv").write_text("age,q\n60,0.75\n61,1\n")
    (tmp_path / "policies.csv").write_text(
        "id,sex,smoker,benefit_type,amount,issue_age,years_in_force,term\n"
        "1,F,N,term,1,60,0,1\n2,F,Y,term,1,60,0,1\n3,M,N,term,1,60,0,1\n"
    )

    def valued(table):
        return run(
            tmp_path,
            data={"path": "cells.csv"},
            study={"by": ["sex", "smoker"]},
            graduation={"method": "none"},
            valuation={"policies": "policies.csv", "interest": 0.05, "table": table},
        ).valuation

    nested = {"F": {"N": "tables.csv", "Y": "heavy.csv"}, "M": {"N": "tables.csv"}}
    assert valued(nested)["benefits"].to_list() == approx([0.1 * V, 0.75 * V, 0.5 * V])
    fewer = {"F": nested["F"], "M": "tables.csv"}
    assert valued(fewer).equals(valued(nested))
    with pytest.raises(ml.InputError, match=r"named for F.N.A, and .* are: sex, smoker"):
        valued({"F": {"N": {"A": "tables.csv"}}})


def test_lives_younger_than_the_table_are_given_a_remedy(tmp_path):
    with pytest.raises(ml.InputError, match=r"graduation\.below"):
        value(tmp_path, POLICIES + "1,F,term,1,40,0,1\n")
