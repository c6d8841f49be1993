"""`mortalitylab profit-test`, and the example that uses it."""

import re
import shutil

import polars as pl
import pytest
from support import ROOT, write_study
from typer.testing import CliRunner

import mortalitylab as ml
from mortalitylab import pricing
from mortalitylab.cli.main import app

POLICIES = """id,sex,benefit_type,amount,birth_date,issue_date,term,premium
a,F,term,100000,1980-06-01,2020-01-01,10,300
b,M,endowment,50000,1970-01-01,2025-01-01,15,
c,X,term,100000,1980-06-01,2020-01-01,10,300
"""
ASSUMPTIONS = """risk_discount_rate = 0.1
date = 2025-01-01
age_basis = "last"
by = "sex"
max_rejected = 0.5
[experience]
table = { F = "sult", M = "ilt" }
interest = 0.05
lapses = [0.1, 0.05]
[pricing]
table = "ilt"
interest = 0.02
"""


def command(line):
    return CliRunner().invoke(app, line.split(), catch_exceptions=False)


@pytest.fixture
def profit_test(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "policies.csv").write_text(POLICIES)

    def run(assumptions=ASSUMPTIONS, flags="-o out.csv --cashflows flows.csv"):
        (tmp_path / "basis.toml").write_text(assumptions)
        return command(f"profit-test policies.csv --assumptions basis.toml {flags}")

    return run


def test_the_example_prices_on_its_studies(tmp_path, monkeypatch):
    for name in ("term", "pricing"):
        shutil.copytree(ROOT / "data" / name, tmp_path / name, ignore=lambda *_: ["results"])
    monkeypatch.chdir(folder := tmp_path / "pricing")
    lines = re.findall(r"^    mortalitylab (.+)$", (folder / "README.md").read_text(), re.MULTILINE)
    runs = [command(line) for line in lines]
    assert [run.exit_code for run in runs] == [0, 0, 0]
    manual = (ROOT / "docs/pricing.md").read_text("utf-8")
    assert f"```toml\n{(folder / 'assumptions.toml').read_text()}```" in manual
    assert f"mortalitylab {lines[-1]}" in manual

    table = ml.read_table(tmp_path / "term/results/term", group={"sex": "M"})
    rates = ml.run_study("lapses.toml").crude_rates.drop_nulls("q").sort("policy_year")
    at_end = rates["q"] * rates["anniversary_share"].fill_null(0)
    lapses = {
        "lapses": rates["q"] - at_end,
        "anniversary_lapses": at_end / (1 - rates["q"] + at_end),
    }
    expenses = ml.Expenses(initial_premium_share=0.5, renewal_premium_share=0.03, claim=200)
    costs = {"acquisition": 250, "maintenance": 45, "inflation": 0.025, "expenses": expenses}
    values = pl.read_csv("results/profits.csv").filter(sex="M")
    test = pricing.project(
        pl.read_csv("policies.csv").filter(sex="M").with_columns(premium=values["target_premium"]),
        pricing.Basis(table, 0.04, **lapses, **costs),
        pricing.Product(frequency=12, claims="middle"),
        reserves="net",
        reserving=pricing.Basis(table.scaled(1.1), 0.03),
    )
    assert test.margin(0.08) == pytest.approx(0.1)


def test_each_group_has_its_table_and_no_row_is_lost(profit_test):
    result = profit_test()
    values, npvs = pl.read_csv("out.csv"), []
    for table, kind, amount, age, years, term, premium in (
        (ml.sult(), "term", 1e5, 39, 5, 10, 300),
        (ml.ilt(), "endowment", 5e4, 55, 0, 15, None),
    ):
        row = {"id": 1, "benefit_type": kind, "amount": amount, "issue_age": age, "term": term}
        policy = pl.DataFrame([{**row, "years_in_force": years, "premium": premium}])
        basis = pricing.Basis(table.on_age_basis("last"), 0.05, lapses=[0.1, 0.05])
        priced = pricing.Basis(ml.ilt().on_age_basis("last"), 0.02)
        npvs.append(pricing.project(policy, basis, pricing=priced).npv(0.1))
    assert values["npv"].to_list() == pytest.approx([*npvs, None])
    assert "has no table" in values["problem"][2]
    assert "2 valued, 1 NOT valued" in result.stdout
    assert f"NPV      {sum(npvs):,.2f}" in result.stdout
    assert pl.read_csv("flows.csv").group_by("sex").len().sort("sex").rows() == [
        ("F", 6),
        ("M", 16),
    ]


def test_the_assumptions_say_how_the_policies_are_written(profit_test, tmp_path):
    expected = profit_test().stdout
    (tmp_path / "policies.csv").write_text(re.sub(r"(\d{4})-(..)-(..)", r"\3/\2/\1", POLICIES))
    assert profit_test().exit_code == 2
    assert profit_test('date_order = "dmy"\n' + ASSUMPTIONS).stdout == expected


def test_lapses_follow_the_groups_of_their_study(profit_test, tmp_path):
    scope = {"end": "2024-12-31", "by": "sex", "decrement": "lapse"}
    study = write_study(tmp_path, data={"path": ROOT / "data/term/census.csv"}, study=scope)
    rates = ml.run_study(study).crude_rates.filter(sex="M", policy_year=1)
    assert profit_test(ASSUMPTIONS.replace("[0.1, 0.05]", '"results/test"')).exit_code == 0
    first = pl.read_csv("flows.csv").filter(sex="M", period=1)
    assert (first["lapses"] / (1 - first["deaths"])).item() == pytest.approx(rates["q"].item())


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("lapses =", "lapse =", "experience: unknown key 'lapse'. Did you mean 'lapses'?"),
        ("[0.1, 0.05]", "[10, 5]", "experience.lapses: the rate 10 must be at most 1"),
        ("[0.1, 0.05]", '"5%"', "experience.lapses: '5%' is not a number"),
        ("[0.1, 0.05]", '"nowhere"', "experience.lapses: There is no warehouse"),
        ("0.02", "2", "pricing.interest: 2 is not a yearly rate"),
        ('table = "ilt"', 'table = "none.csv"', "pricing.table: "),
        ("0.02", "0.02\nmaintenance = -1", "pricing.maintenance = -1"),
        ("0.02", "0.02\nexpenses = { claim = -1 }", "pricing.expenses: claim -1"),
        ("0.02", "0.02\n[product]\nfrequency = 5", "product: frequency must be"),
        ("[pricing]", "[reserving]", "[reserving] needs reserves"),
        ("risk_discount_rate = 0.1", "", "risk_discount_rate: missing"),
        ("date = 2025-01-01", "", "Set date in basis.toml"),
        (
            '"sex"\nmax_rejected = 0.5\n[experience]\ntable = { F = "sult", M = "ilt" }',
            '"id"\n[experience]\ntable = "sult"',
            "by: 'id'",
        ),
        ("[pricing]", "[pricing", "not a TOML file"),
    ],
)
def test_a_bad_assumption_is_named(profit_test, tmp_path, old, new, message):
    result = profit_test(ASSUMPTIONS.replace(old, new))
    assert (result.exit_code, (tmp_path / "out.csv").exists()) == (2, False)
    assert message in result.stderr


@pytest.mark.parametrize("flags", ["-o policies.csv", "-o a.csv --cashflows a.csv"])
def test_nothing_is_written_over(profit_test, tmp_path, flags):
    assert profit_test(flags=flags).exit_code == 2
    assert (tmp_path / "policies.csv").read_text() == POLICIES


def test_the_reserve_is_shown_and_a_key_with_no_effect_is_said_to_have_none(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    policy = (
        "id,benefit_type,amount,issue_age,years_in_force,premium\n1,whole_life,1e5,45,10,1000\n"
    )
    (tmp_path / "p.csv").write_text(policy)
    (tmp_path / "a.toml").write_text(
        'risk_discount_rate = 0.04\nreserves = "gross"\n'
        'experience = { table = "sult", interest = 0.04, inflation = 0.02 }\n'
    )
    result = command("profit-test p.csv --assumptions a.toml -o o.csv")
    life = ml.sult().life(55)
    reserve = 1e5 * ml.insurance(life).value(0.04) - 1000 * ml.annuity(life).value(0.04)
    assert pl.read_csv("o.csv")["reserve"][0] == pytest.approx(reserve)
    assert f"reserve {reserve:,.2f}" in result.stdout
    assert "experience.inflation in a.toml has no effect" in " ".join(result.stderr.split())
