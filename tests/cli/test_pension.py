"""The [pension] keys, through the command. The library, tested on its own, gives the numbers."""

import datetime as dt
import re

import polars as pl
import pytest
from pytest import approx  # noqa: PT013
from support import ROOT
from typer.testing import CliRunner

import mortalitylab as ml
from mortalitylab import GenerationalTable, ImprovementScale, pensions, states
from mortalitylab.cli.main import app
from mortalitylab.diagnostics import Diagnostics
from mortalitylab.ingest.sources.lookup import Sources
from mortalitylab.ingest.tables.soa import read_soa
from mortalitylab.portfolios.books import BasisOptions, Setting
from mortalitylab.portfolios.member_options import PensionOptions
from mortalitylab.portfolios.members import read_member_book

MEMBERS = """id,sex,status,age,service,salary,pension,spouse_age
a,F,active,62,10,50000,,
b,M,active,63.4,20,40000,,60
c,M,deferred,50,,,900,
d,F,pensioner,70,,,800,73
"""
SERVICE = "sex,age,withdrawal,retirement\n" + "".join(
    f"{sex},{age},{rate},0.1\n" for sex, rate in (("F", 0.05), ("M", 0.02)) for age in (62, 63, 64)
)
SCHEME = """[pension]
accrual = { 0 = 0.015, 45000 = 0.02 }
retirement_age = 65
service_table = "service.csv"
service_rates = "independent"
exact_retirements = { 64 = 0.5 }
salary_scale = "scale.csv"
spouse_fraction = 0.5
improvement = { F = "soa:2584", M = 0.01 }
spouse_improvement = 0.02
base_year = 2012
date = 2025-01-01
"""


@pytest.fixture
def pension(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "members.csv").write_text(MEMBERS)
    (tmp_path / "basis").mkdir()
    files = {
        "scheme.toml": SCHEME,
        "service.csv": SERVICE,
        "scale.csv": "age,scale\n60,1\n65,1.1\n",
    }
    for name, text in files.items():
        (tmp_path / "basis" / name).write_text(text)
    always = "pension members.csv --table sult --interest 0.04 -o values.csv "
    return lambda flags: CliRunner().invoke(app, (always + flags).split(), catch_exceptions=False)


def test_a_whole_scheme_by_group(pension):
    result = pension(
        "--scheme basis/scheme.toml --by sex --rule increases=0.02 --cashflows flows.csv"
    )
    assert result.exit_code == 0, result.output
    assert "longevity" in result.stdout
    values, flows = pl.read_csv("values.csv"), pl.read_csv("flows.csv")

    def improved(scale):
        return GenerationalTable(ml.sult(), scale, year=dt.date(2025, 1, 1), base_year=2012)

    for sex, rate, scale in (("F", 0.05, read_soa(2584)), ("M", 0.02, ImprovementScale(0.01))):
        exits = states.DecrementTable.from_independent(
            {"withdrawal": [rate] * 3, "retirement": 0.1}, 62
        )
        expected = pensions.value_members(
            pl.read_csv("members.csv").filter(sex=sex),
            improved(scale),
            0.04,
            service_table=exits.with_extra({"retirement": states.Instant({64: 0.5})}),
            spouse_table=improved(ImprovementScale(0.02)),
            accrual={0: 0.015, 45_000: 0.02},
            retirement_age=65,
            salary_scale={60: 1, 65: 1.1},
            spouse_fraction=0.5,
            increases=0.02,
        )
        numbers = ["liability", "normal_cost", "liability_duration"]
        assert values.filter(sex=sex)[numbers].to_numpy() == approx(
            expected.values[numbers].to_numpy()
        )
        own = flows.filter(sex=sex)["projection_year", "benefits"]
        assert own.to_numpy() == approx(expected.cashflows().to_numpy())


@pytest.mark.parametrize(
    ("service", "flags", "message"),
    [
        (SERVICE.replace("withdrawal", "withdrawl"), "", "Did you mean 'withdrawal'"),
        (SERVICE.replace("M,63,0.02", "M,63,2"), "", r"sex = M.*'withdrawal' at age 63 is above 1"),
        (SERVICE.replace("F,63", "F,66"), "", "the row after 62 is not 63"),
        (SERVICE, "--rule service_rates=crude", "'dependent', 'independent' or 'force'"),
        (SERVICE, "--rule improvement=soa:2585", "not a scale of improvement"),
        (SERVICE, "--rule improvement=none.xml", "none.xml"),
        (SERVICE, "--rule guarantee=true", "guarantee: .* cannot be true"),
        (SERVICE, "--rule interest=0.01", "interest is given twice"),
        (SERVICE, "--rule vesting=1 --rule vesting=2", "sets vesting twice"),
        (SERVICE, "--improvement projection", "improvement.csv"),
        (SERVICE, "--rule increases=2", "write 5% as 0.05"),
        (SERVICE, "--by age", "--column age_group=age --by age_group"),
    ],
)
def test_a_mistake_names_its_place(pension, tmp_path, service, flags, message):
    (tmp_path / "basis/service.csv").write_text(service)
    result = pension(f"--scheme basis/scheme.toml --by sex {flags}")
    assert result.exit_code == 2
    assert re.search(message, " ".join(result.output.split()))
    assert not (tmp_path / "values.csv").exists()


def test_a_schemes_file_is_never_taken_from_the_working_folder(pension, tmp_path):
    (tmp_path / "basis/service.csv").rename(tmp_path / "service.csv")
    result = pension("--scheme basis/scheme.toml --by sex")
    assert result.exit_code == 2
    assert "basis/service.csv" in result.stderr


def test_improvement_by_flags(pension, tmp_path):
    (tmp_path / "members.csv").write_text("id,status,age,pension\n1,pensioner,70,1\n")
    rules = "--rule accrual=0.01 --rule retirement_age=65"
    assert pension(f"{rules} --improvement 0.01 --base-year 2012 --date 2025-01-01").exit_code == 0
    table = GenerationalTable(
        ml.sult(), ImprovementScale(0.01), year=dt.date(2025, 1, 1), base_year=2012
    )
    liability = pl.read_csv("values.csv")["liability"].item()
    assert liability == approx(ml.annuity(table.life(70)).value(0.04))


@pytest.mark.parametrize(("own_year", "warns"), [(2022.5, True), (2012.5, False)])
def test_a_base_year_that_overrides_a_tables_own_is_noticed(pension, own_year, warns):
    ml.sult().to_frame().select("age", "q", base_year=own_year).write_csv("own.csv")
    rules = "--rule accrual=0.01 --rule retirement_age=65 --rule spouse_fraction=0.5"
    result = pension(
        f"{rules} --table own.csv --close-table --rule spouse_table=sult "
        "--improvement 0.01 --base-year 2012 --date 2025-01-01"
    )
    assert result.exit_code == 0, result.output
    assert (f"own.csv is for {own_year}" in result.stderr) == warns


def test_summaries_add_up_members_on_different_tables(pension, tmp_path):
    keys = {"accrual": 0.02, "retirement_age": 65, "increases": 0.02}
    options = PensionOptions(
        members="members.csv", interest=0.04, table={"F": "sult", "M": "ilt"}, **keys
    )
    summaries = (
        read_member_book(options, Setting(Sources(tmp_path), ("sex",), 0, str))
        .value(None, Diagnostics())
        .summaries
    )
    men = pensions.value_members(pl.read_csv("members.csv").filter(sex="M"), ml.ilt(), 0.04, **keys)
    for name, key, expected in (
        ("pension_totals", "status", men.totals("status").drop("not_valued")),
        ("pension_sensitivities", "assumption", men.sensitivities().sort("assumption")),
    ):
        found = summaries[name].filter(sex="M").drop("sex")
        assert found[key].equals(expected[key])
        assert found.drop(key).to_numpy() == approx(expected.drop(key).to_numpy())


def test_the_manual_explains_every_key():
    manual = "".join(page.read_text("utf-8") for page in ROOT.glob("docs/pension*.md"))
    own_keys = set(PensionOptions.model_fields) - set(BasisOptions.model_fields)
    assert {key for key in own_keys if f"`{key}`" not in manual} == set()
