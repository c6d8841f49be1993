"""Approved versions: freezing one, reading it, and refusing one that was altered."""

import csv
import json
import re
import shutil
import tarfile
import warnings

import duckdb
import polars as pl
import pytest
from promises.release import RELEASED
from support import command, gompertz_cells, run

import mortalitylab as ml
from mortalitylab.errors import WarehouseBusyError
from mortalitylab.ingest.sources.lookup import Sources
from mortalitylab.ingest.tables.lapses import read_lapse_rates
from mortalitylab.warehouse import rebuilding

POLICIES = (
    "id,sex,benefit_type,amount,issue_age,years_in_force,term,premium\n1,F,term,1e5,60,2,20,2000\n"
)
MEMBERS = "id,sex,status,age,pension\n1,M,pensioner,70,1000\n"
STUDY = {
    "data": {"path": "cells.csv"},
    "study": {"by": "sex"},
    "valuation": {
        "policies": "policies.csv",
        "interest": 0.04,
        "date": "2024-01-01",
        "improvement": {"F": 0.01, "M": 0.02},
    },
}


def publish(folder, scale, **sections):
    cells = [gompertz_cells(scale * own, sex=sex, year=2020) for sex, own in (("F", 1), ("M", 1.5))]
    pl.concat(cells).write_csv(folder / "cells.csv")
    return run(folder, **STUDY | sections)


@pytest.fixture(scope="module")
def made(tmp_path_factory):
    """Run 1 is approved as 2025.1 and run 2 as second; run 3 is published and run 4 failed."""
    folder = tmp_path_factory.mktemp("versions")
    (folder / "policies.csv").write_text(POLICIES)
    (folder / "members.csv").write_text(MEMBERS)
    runs = [publish(folder, scale) for scale in (1, 1.04, 1.08)]
    with pytest.raises(ml.ValidationFailedError):
        publish(folder, 1.08, validation={"min_events": 1e9})
    for name, run_id in (("2025.1", 1), ("second", 2)):
        who = ["--by", "Chief <actuary>", "--note", "For pricing", "--run", run_id]
        assert command("approve", folder / "study.toml", "--as", name, *who).exit_code == 0
    return folder, runs


@pytest.fixture
def runs(made, tmp_path, monkeypatch):
    """Their results, in a copy of the folder that a test may change."""
    shutil.copytree(made[0], tmp_path, dirs_exist_ok=True)
    monkeypatch.chdir(tmp_path)
    return made[1]


def rates(name):
    return ml.read_table(name, group={"sex": "F"}).q.tolist()


def published(results):
    return results.life_table.filter(sex="F")["q"].to_list()


def test_a_version_is_its_runs_table(runs):
    assert rates("results/test@2025.1") == published(runs[0]) != published(runs[1])
    assert rates("results/test@approved") == published(runs[1])
    table = ml.read_table("results/test@2025.1#sex=M")
    assert (table.age_basis, table.base_year) == ("exact", 2020.5)
    rows = runs[0].sql("FROM approvals ORDER BY approved_at")
    assert rows["version", "run_id", "approved_by", "note"].rows() == [
        ("2025.1", 1, "Chief <actuary>", "For pricing"),
        ("second", 2, "Chief <actuary>", "For pricing"),
    ]
    assert rows["digest"].str.len_chars().to_list() == [64, 64]


def test_a_path_that_exists_wins(runs, tmp_path):
    (tmp_path / "results/test@second").write_text("sex,age,q\nF,50,0.5\nF,51,1\n")
    assert rates("results/test@second") == [0.5, 1]


def test_a_version_with_its_improvement_values_as_its_run_did(runs):
    version = "results/test@2025.1"
    flags = ["--interest", 0.04, "--date", "2024-01-01", "--by", "sex", "-o", "out.csv"]
    flags += ["--table", version, "--improvement", f"{version}/improvement.csv"]
    assert command("value", "policies.csv", *flags).exit_code == 0
    reserve = runs[0].valuation["net_reserve"][0]
    assert pl.read_csv("out.csv")["net_reserve"][0] == pytest.approx(reserve, rel=1e-12)


@pytest.mark.parametrize(
    ("table", "named"),
    [
        ("results/test@approved", "results/test@second (run 2)"),
        ("results/test", "results/test (run 3)"),
    ],
)
def test_every_output_names_its_basis(runs, tmp_path, table, named):
    (tmp_path / "basis.toml").write_text(
        f'risk_discount_rate = 0.1\nby = "sex"\n[experience]\ntable = "{table}"\ninterest = 0.04'
    )
    flags = ["--table", table, "--interest", 0.04, "--by", "sex"]
    for line in (
        ["value", "policies.csv", *flags],
        ["pension", "members.csv", *flags],
        ["profit-test", "policies.csv", "--assumptions", "basis.toml"],
    ):
        done = command(*line, "-o", "out.xlsx", "--cashflows", "flows.csv")
        assert f"Basis: {named}" in done.stdout
        assert set(pl.read_csv("flows.csv")["basis"]) == {named}
        assert pl.read_excel("out.xlsx", sheet_name="provenance").rows() == [("basis", named)]


def test_export_report_and_diff_take_a_version(runs, tmp_path):
    assert "improvement.csv" in command("export", "study.toml@2025.1", "-o", "out.csv").stdout
    assert rates("out.csv") == published(runs[0])
    assert set(pl.read_csv("out.csv")["basis"]) == {"test@2025.1"}
    assert command("export", "results/test@2025.1", "-o", "out.csv", "--run", 2).exit_code == 2
    assert command("report", "results/test@second", "-o", "out.html").exit_code == 0
    assert "Approved as second by Chief &lt;actuary&gt;" in (tmp_path / "out.html").read_text(
        "utf-8"
    )
    for line, pair in {
        "results/test@2025.1 results/test@second": [1, 2],
        "results/test 2025.1 3": [1, 3],
        "results/test@approved": [2, 4],
    }.items():
        assert json.loads(command("diff", *line.split(), "--format", "json").stdout)["runs"] == pair


def test_prune_spares_approved_runs(runs):
    assert "Runs removed: none" in command("prune", "results/test", "--keep", 1).stdout
    assert rates("results/test@2025.1") == published(runs[0])


@pytest.mark.parametrize(
    ("flags", "status", "words"),
    [
        ("--as Second", 2, "never replaced"),
        ("--as third --run 4", 3, "cannot be approved"),
        ("--as third --run 9", 2, "no run 9"),
        *((f"--as {name}", 2, "cannot name") for name in ("approved", "../up", "a@b", "aux", "a.")),
    ],
)
def test_what_cannot_be_approved(runs, tmp_path, flags, status, words):
    before = (tmp_path / "results/test/approvals.json").read_bytes()
    done = command("approve", "results/test", "--by", "me", *flags.split())
    assert (done.exit_code, words in done.stderr) == (status, True)
    assert (tmp_path / "results/test/approvals.json").read_bytes() == before


def test_an_unknown_version_lists_those_that_there_are(runs):
    with pytest.raises(ml.InputError, match=r"The versions are: 2025\.1, second"):
        rates("results/test@2024")


@pytest.mark.parametrize(
    ("file", "old", "new"),
    [
        ("approved/second/table.csv", "0.00", "0.01"),
        ("approved/second/improvement.csv", "0.01", "0.03"),
        ("approved/second/study.toml", None, None),
        ("approvals.json", "Chief", "Deputy"),
        ("approvals.json", "]", ""),
    ],
)
def test_an_altered_version_is_refused(runs, tmp_path, file, old, new):
    path = tmp_path / "results/test" / file
    path.write_text(path.read_text().replace(old, new)) if old else path.unlink()
    with pytest.raises(ml.InputError, match=r"altered|missing"):
        rates("results/test@approved")
    for line in (["export", "-o", "out.csv"], ["report"], ["diff"]):
        assert command(*line, "results/test@second").exit_code == 2


def test_rates_that_were_altered_in_the_warehouse_are_not_exported_as_the_version(runs):
    with duckdb.connect("results/test/warehouse.duckdb") as warehouse:
        warehouse.execute("UPDATE history.life_table SET q = q / 2 WHERE run_id = 1")
        assert rates("results/test@2025.1") == published(runs[0])  # even while a writer has it
    assert "altered" in command("export", "results/test@2025.1", "-o", "out.csv").stderr


def test_a_lost_register_does_not_free_a_name(runs, tmp_path):
    (tmp_path / "results/test/approvals.json").unlink()
    assert "has lost" in command("approve", "results/test", "--as", "second", "--by", "me").stderr
    assert (tmp_path / "results/test/approved/second/table.csv").exists()


def test_an_approval_that_cannot_replace_the_warehouse_leaves_nothing(runs, tmp_path, monkeypatch):
    def held(*_, **__):
        raise WarehouseBusyError("It is open in another program.")

    monkeypatch.setattr(rebuilding, "switch", held)
    assert command("approve", "results/test", "--as", "third", "--by", "me").exit_code == 4
    assert rates("results/test@approved") == published(runs[1])
    assert not (tmp_path / "results/test/approved/third").exists()


def test_a_lapse_study_with_only_crude_rates_is_a_version_too(tmp_path):
    cells = pl.DataFrame(
        {"issue_age": 40, "policy_year": [1, 2, 3], "deaths": [200, 100, 50], "exposure": 1000}
    )
    cells.with_columns(age=39 + pl.col("policy_year")).drop("issue_age").write_csv(
        tmp_path / "c.csv"
    )
    results = run(tmp_path, data={"path": "c.csv"}, study={"decrement": "lapse", "method": "exact"})
    assert command("approve", results.folder, "--as", "2025.1", "--by", "me").exit_code == 0
    sources = Sources(tmp_path)
    [frozen] = read_lapse_rates(sources, "results/test@2025.1").every
    assert frozen.total.tolist() == results.crude_rates["q"].to_list()
    assert list(map(str, sources.origins.values())) == ["results/test@2025.1 (run 1)"]


def test_results_of_the_first_release_can_be_approved(tmp_path):
    with tarfile.open(RELEASED / "0.1.0.tar.xz") as packed:
        packed.extractall(tmp_path, filter="data")
    folder = next(tmp_path.rglob("warehouse.duckdb")).parent
    assert command("approve", folder, "--as", "old", "--by", "me").exit_code == 0
    assert command("export", f"{folder}@old", "-o", tmp_path / "out.csv").exit_code == 0
    for file in (folder / "approved/old/table.csv", tmp_path / "out.csv"):
        assert pl.read_csv(file)["q"].equals(pl.read_csv(folder / "table.csv")["q"])
    assert "old" in command("sql", folder, "FROM approvals").stdout


@pytest.mark.parametrize("name", ["t.csv", "t.parquet", "t.xlsx", "t.xml", "t.fac"])
def test_an_export_names_its_version_when_it_is_read(runs, name):
    command("export", "results/test@second", "-o", name)
    flags = ["--table", name, "--interest", 0.04, "--by", "sex", "-o", "out.csv"]
    done = command("value", "policies.csv", *flags)
    assert (f"Basis: {name} (test@second, run 2)" in done.stdout, done.stderr) == (True, "")


def test_a_version_that_is_used_without_its_improvement_says_so(runs):
    flags = ["--interest", 0.04, "--date", "2024-01-01", "-o", "out.csv"]
    line = ["value", "policies.csv", "--table", "results/test@approved", *flags]
    assert "results/test@second/improvement.csv" in command(*line).stderr
    plain = pl.read_csv("out.csv")["net_reserve"][0]
    assert command(*line, "--improvement", 0).stderr == ""
    assert pl.read_csv("out.csv")["net_reserve"][0] == pytest.approx(plain, rel=1e-12)


def test_a_prophet_table_saved_by_a_spreadsheet_keeps_its_facts_and_its_checksums(runs, tmp_path):
    command("export", "results/test@second", "-o", "t.fac")
    rows = list(csv.reader((tmp_path / "t.fac").read_text("cp1252").splitlines()))

    def read(rows):
        with (tmp_path / "t.fac").open("w", newline="", encoding="cp1252") as file:
            csv.writer(file).writerows([*row, *[""] * (4 - len(row))] for row in rows)
        return ml.read_table("t.fac", group={"sex": "F"})

    rows = [[*row[:3], f"{float(row[3]):.9g}"] if row[:1] == ["*"] else row for row in rows]
    with warnings.catch_warnings(action="error"):
        table = read(rows)
    assert (table.age_basis, table.base_year) == ("exact", 2020.5)
    other = {"F": "M", "M": "F"}
    with pytest.warns(ml.MortalityLabWarning, match="have been edited"):
        read([other.get(cell, cell) for cell in row] for row in rows)


def test_a_rating_model_is_approved_with_scales_by_sex_and_then_monitored(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    scales = {("F", "a"): 1, ("F", "b"): 1.2, ("M", "a"): 1.5, ("M", "b"): 1.8}
    cells = [gompertz_cells(q, sex=s, risk=r, year=2020) for (s, r), q in scales.items()]
    pl.concat(cells).write_csv("cells.csv")
    header, row = POLICIES.splitlines()
    rows = [f"{header},risk", f"{row},a", f"{row.replace('1,F', '2,M')},b"]
    (tmp_path / "policies.csv").write_text("\n".join(rows))
    (tmp_path / "f.csv").write_text("age,year,improvement\n60,2021,0.03\n60,2022,0.01")
    sections = STUDY | {
        "study": {"by": "sex", "factors": "risk"},
        "graduation": {"method": "model", "terms": ["sex", "risk"]},
        "valuation": STUDY["valuation"] | {"improvement": {"F": "f.csv", "M": 0.02}},
    }
    first = run(tmp_path, **sections)
    assert command("approve", first.folder, "--as", "v1", "--by", "me").stderr == ""
    version, rates, reserves = "results/test@v1", first.life_table["q"], first.valuation
    flags = ["--interest", 0.04, "--date", "2024-01-01", "-o", "out.csv", "--table", version]
    command("value", "policies.csv", *flags, "--improvement", f"{version}/improvement.csv")
    priced = pl.read_csv("out.csv")["net_reserve"].to_list()
    assert priced == pytest.approx(reserves["net_reserve"].to_list(), rel=1e-12)

    # Only the women have drifted from this basis. Watching it leaves the table as it was.
    watch = {"name": "set", "table": version, "tolerance": 0.05, "multiple": {"F": 0.8, "M": 1}}
    second = run(tmp_path, **sections, expected=[watch])
    assert second.life_table["q"].to_list() == pytest.approx(rates.to_list(), rel=1e-9)
    command("report", first.folder, "--memo", "-o", "memo.html")
    memo = (tmp_path / "memo.html").read_text("utf-8")
    assert re.findall(r"sex = (\w): Experience has drifted[^%]* is 12\d\.\d%", memo) == ["F"]
    assert "approved versions: results/test@v1 (run 1)" in memo
    assert "is used with no improvement" in memo
    assert "The standard is" not in memo


def test_lapses_are_monitored_against_an_approved_lapse_table(tmp_path):
    def publish(lapses, **sections):
        cells = {"issue_age": 40, "policy_year": [1, 2, 3], "events": lapses, "exposure": 1e4}
        pl.DataFrame(cells).write_csv(tmp_path / "c.csv")
        data, scope = {"path": "c.csv"}, {"decrement": "lapse", "method": "exact"}
        return run(tmp_path, data=data, study=scope, validation={"max_change": 1}, **sections)

    command("approve", publish([2000, 1000, 500]).folder, "--as", "v1", "--by", "me")
    watch = {"name": "set", "table": "results/test@v1", "tolerance": 0.05}
    later = publish([2400, 1200, 600], expected=[watch])
    assert later.monitoring["version", "ae", "drifted"].rows() == [("v1", pytest.approx(1.2), True)]
    command("report", later.folder, "--memo", "-o", tmp_path / "memo.html")
    assert "Recommendation: review the basis" in (tmp_path / "memo.html").read_text("utf-8")


@pytest.mark.parametrize("name", ["t.csv", "t.xml", "t.fac", "results/test/table.csv"])
def test_an_edited_table_is_noticed(runs, tmp_path, name):
    command("export", "results/test", "-o", name)
    q, path = published(runs[2])[15], tmp_path / name
    assert repr(q) in path.read_text()
    path.write_text(path.read_text().replace(repr(q), repr(q * 0.99)))
    with pytest.warns(ml.MortalityLabWarning, match="have been edited"):
        rates(name)


@pytest.mark.parametrize("name", ["t.csv", "t.xml", "t.fac", "results/test/table.csv"])
def test_swapped_groups_and_another_base_year_or_age_basis_are_edits(runs, tmp_path, name):
    command("export", "results/test", "-o", name)
    text = (tmp_path / name).read_text()

    def read(changes):
        pattern = "|".join(rf"\b{re.escape(old)}\b" for old in changes)
        (tmp_path / name).write_text(re.sub(pattern, lambda old: changes[old[0]], text))
        assert (tmp_path / name).read_text() != text
        return rates(name)

    for changes in ({"F": "M", "M": "F"}, {"2020.5": "2021.5"}, {"exact": "last"}):
        with pytest.warns(ml.MortalityLabWarning, match="have been edited"):
            read(changes)
    with warnings.catch_warnings(action="error"):
        assert read({"2020.5": "2020.504", "F": "f"}) == published(runs[2])
