"""One basis for every consumer: nesting, base years, age bases and closing."""

import numpy as np
import polars as pl
import pytest
from support import command, run

import mortalitylab as ml
from mortalitylab.diagnostics import Diagnostics
from mortalitylab.ingest.sources.lookup import Sources
from mortalitylab.options import BasisKeys
from mortalitylab.portfolios.basis import read_basis

approx = pytest.approx
PRI, MP = ml.read_table("soa:3534"), ml.read_table("soa:3610")
IMPROVED = {"improvement": "soa:3610", "base_year": 2012}
PLAN = {"members": "members.csv", "interest": 0.04, "accrual": 0.01, "retirement_age": 65}
PLAN |= {"date": "2025-01-01", "improvement": "soa:3610"}


def basis(table, by=("band", "sex", "smoker"), **keys):
    return read_basis("table", table, BasisKeys(**keys), Sources(), by)


def test_tables_nest_by_any_number_of_columns_and_scales_by_fewer():
    man = {"band": "A", "sex": "M", "smoker": "N"}
    own_year = {"table": "sult", "base_year": 2020}
    nested = basis(
        {"A": {"M": {"N": own_year, "Y": "ilt"}}},
        improvement={"F": 0.02, "M": 0.01},
        multiple={"smoker": {"N": 0.9, "Y": 2}},
        base_year=2010,
    )
    for smoker, table, factor in (("N", ml.sult(), 0.9 * 0.99**5), ("Y", ml.ilt(), 2 * 0.99**15)):
        model = nested.model(man | {"smoker": smoker}, None, 2025, Diagnostics())
        assert 1 - model.life(60).survival(1) == approx(factor * (1 - table.life(60).survival(1)))
    unclear = basis("sult", ("smoker", "rated"), multiple={"N": 1, "Y": 2})
    with pytest.raises(ml.InputError, match="Say which column chooses"):
        unclear.table({"smoker": "N", "rated": "Y"}, None, Diagnostics())


@pytest.mark.parametrize(
    ("lives", "sections", "further"),
    [
        (1e5, {"expected": [{"name": "e", "table": "soa:3534", **IMPROVED}]}, {}),
        (2, {"expected": [{"name": "e", "table": "soa:3534", **IMPROVED}]}, {}),
        (2, {}, {"base_year": 2012, "pre_retirement_table": "soa:3532"}),
    ],
)
def test_a_scheme_at_100_percent_of_an_improved_basis_is_valued_on_it(
    tmp_path, lives, sections, further
):
    age, year = (np.indices((30, 5)).reshape(2, -1).T + np.array([65, 2020])).T
    exposure = lives * (1 + (age - 65) * (year - 2020) / 100)
    deaths = -exposure * np.log1p(-PRI.q[age - 50] * MP.factor(age, year, 2012))
    cells = {"age": age, "year": year, "exposure": exposure, "deaths": deaths}
    pl.DataFrame(cells).write_csv(tmp_path / "cells.csv")
    (tmp_path / "members.csv").write_text("id,status,age,pension\n1,pensioner,65,1\n")
    results = run(
        tmp_path,
        data={"path": "cells.csv"},
        graduation={"method": "credibility", "standard": "soa:3534"},
        pension=PLAN | further,
        **sections,
    )
    life = ml.GenerationalTable(PRI, MP, year=2025, base_year=2012).life(65)
    liability = results.pension_liability["liability"].item()
    assert liability == approx(ml.annuity(life).value(0.04), rel=1e-9)


def test_each_member_meets_the_table_on_the_basis_of_their_own_age(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "last.csv").write_text("age,q,age_basis\n69,0.19,last\n70,0.36,last\n71,1,last\n")
    (tmp_path / "members.csv").write_text(
        "id,status,age,birth_date,pension\n1,pensioner,70,,1\n2,pensioner,,1955-01-01,1\n"
    )
    line = "pension members.csv --table last.csv --interest 0 --date 2025-01-01 -o out.csv"
    result = command(*f"{line} --rule accrual=0.01 --rule retirement_age=65".split())
    assert result.exit_code == 0, result.output
    assert pl.read_csv("out.csv")["liability"].to_list() == approx([1.64, 1 + 0.9 * 0.8])


def test_closing_a_table_at_a_low_rate_warns(tmp_path):
    (tmp_path / "short.csv").write_text("age,q\n69,0.018\n70,0.02\n")
    (tmp_path / "policies.csv").write_text(
        "id,benefit_type,amount,issue_age,years_in_force\n1,annuity,1,69,0\n"
    )
    flags = ["--interest", "0.04", "--close-table", "-o", tmp_path / "out.csv", "--table"]
    short = command("value", tmp_path / "policies.csv", *flags, tmp_path / "short.csv")
    assert "stops at age 70, where q is 0.02" in " ".join(short.stderr.split())
    assert not command("value", tmp_path / "policies.csv", *flags, "soa:3265").stderr


def test_value_and_profit_test_take_a_multiple_a_margin_and_improvement(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "policies.csv").write_text(
        "id,benefit_type,amount,issue_age,years_in_force,term,premium\n1,term,1000,60,0,2,9\n"
    )
    (tmp_path / "basis.toml").write_text(
        'risk_discount_rate = 0\ndate = 2025-01-01\n[experience]\ntable = "sult"\ninterest = 0\n'
        "mortality_multiple = 2\nmargin = 0.1\nimprovement = 0.02\nbase_year = 2020"
    )
    best = 2 * ml.sult().q[40:42] * 0.98 ** np.array([5, 6])
    without, claims = (1000 * (1 - np.prod(1 - q)) for q in (best, 1.1 * best))
    command("profit-test", "policies.csv", "--assumptions", "basis.toml", "-o", "out.csv")
    assert pl.read_csv("out.csv")["claims"].item() == approx(claims)
    keys = "--multiple 2 --margin 0.1 --improvement 0.02 --base-year 2020 --date 2025-01-01"
    result = command(*f"value policies.csv --table sult --interest 0 {keys} -o out.csv".split())
    assert f"benefits {without:.2f} {claims:.2f}" in " ".join(result.stdout.split())
