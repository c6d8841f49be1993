import html
import re
import shutil

import pytest
from support import ROOT, command, gompertz_cells, run, write_study

from mortalitylab.errors import ValidationFailedError
from mortalitylab.outputs.report.blocks import figures, rounded
from mortalitylab.study.runner import run_steps

CELLS = {"data": {"path": "cells.csv"}, "graduation": {"method": "gompertz"}}


def memo(results, *more):
    """The path of the memo, and its words."""
    made = command("report", results, "--memo", *more)
    assert made.exit_code == 0, made.stderr
    with open(path := made.stdout.strip(), encoding="utf-8") as page:  # noqa: PTH123
        body = page.read().partition("</head>")[2]
    assert "<script" not in body
    return path, " ".join(html.unescape(re.sub("<[^>]*>", " ", body)).split())


@pytest.fixture(scope="module")
def scheme(tmp_path_factory):
    folder = shutil.copytree(ROOT / "data/scheme", tmp_path_factory.mktemp("memo") / "scheme")
    with (folder / "study.toml").open("a") as study:
        study.write('\n[uncertainty]\ndraws = 0\n[report]\ncommentary = "notes.md"\n')
    (folder / "notes.md").write_text("The trustees should adopt this basis. " * 20)
    run_steps(folder / "study-2024.toml", None)
    return run_steps(folder / "study.toml", None)


@pytest.mark.parametrize(
    ("amount", "words"),
    [(52_345_678, "52.35m"), (-987_654, "\N{MINUS SIGN}987.7k"), (1.5e9, "1.50bn"), (512.4, "512")],
)
def test_money_is_rounded(amount, words):
    assert figures(amount, rounded(amount)) == words


def test_a_schemes_memo_leads_with_the_liability_and_has_the_whole_basis(scheme):
    words, total = memo(scheme.folder)[1], scheme.pension_totals["liability"].sum()
    assert f"Recommendation: accept a pension liability of {total / 1e6:.2f}m" in words
    assert f"{total:,.0f}" not in words
    for description in scheme.pension_basis["description"]:
        assert description in words
    assert "Cohort life expectancy at 65" in words
    assert f"{scheme.pension_expectancies['expectancy'][0]:.1f}" in words
    change = scheme.movement.filter(step="interest_rate")["amount"].item()
    assert f"Change in interest \N{MINUS SIGN}{-change / 1e6:.2f}m" in words
    assert "The trustees should adopt" in words


@pytest.mark.slow
@pytest.mark.parametrize("paper", ["A4", "Letter"])
def test_it_prints_on_two_pages(scheme, browser, paper):
    page = browser.new_page()
    page.goto(f"file://{memo(scheme.folder)[0]}")
    assert len(re.findall(rb"/Type /Page\b", page.pdf(format=paper))) == 2
    page.close()


def test_the_commentary_can_be_written_until_the_run_is_approved(tmp_path):
    gompertz_cells().write_csv(tmp_path / "cells.csv")
    sections = CELLS | {"report": {"commentary": "notes.md"}}
    folder, study = run(tmp_path, **sections).folder, tmp_path / "study.toml"
    assert "notes.md was not found" in command("report", study, "--memo").stderr
    (tmp_path / "notes.md").write_text("It is *sound*. <script>alert(1)</script>")
    words = memo(study)[1]
    assert "It is sound . <script>alert(1)</script>" in words
    assert "Period life expectancy" in words
    assert "Run 1 has not been approved" in words

    assert command("approve", study, "--as", "v1", "--by", "The <chief>").exit_code == 0
    for path in (tmp_path / "notes.md", folder / "runs/1/commentary.md"):
        path.write_text("Second thoughts.")
    for name in (study, f"{folder}@v1"):
        words = memo(name)[1]
        assert "Approved as version v1 by The <chief>" in words
        assert "Second thoughts" not in words


def test_a_change_of_basis_is_costed_against_the_approved_version(tmp_path):
    gompertz_cells().write_csv(tmp_path / "cells.csv")
    (tmp_path / "policies.csv").write_text(
        "id,benefit_type,issue_age,years_in_force,amount\n1,annuity,65,2,1000000\n"
    )
    sections = CELLS | {"valuation": {"policies": "policies.csv", "interest": 0.04}}
    first = run(tmp_path, **sections)
    before = first.valuation["net_reserve"].sum()
    command("approve", first.folder, "--as", "v1", "--by", "me")
    run(tmp_path, **sections)
    override = [{"ages": [70, 90], "multiple": 0.9, "reason": "Prudence"}]
    after = run(tmp_path, **sections, override=override).valuation["net_reserve"].sum()
    words = memo(first.folder)[1]
    assert "compared with version v1 (run 1)" in words
    assert after - before > 1e5
    assert f"Mortality +{(after - before) / 1e6:.2f}m" in words
    assert "The reason: Prudence" in words


def test_a_failed_run_and_a_study_with_no_table_recommend_no_basis(tmp_path):
    gompertz_cells().write_csv(tmp_path / "cells.csv")
    with pytest.raises(ValidationFailedError) as failed:
        run(tmp_path, **CELLS, validation={"min_events": 10**7})
    assert "do not use this run" in memo(failed.value.results.folder)[1]
    study = write_study(tmp_path, data=CELLS["data"], graduation={"method": "none"})
    run_steps(study, None)
    assert "no new table is proposed" in memo(study, "-o", tmp_path / "memo.html")[1]


def test_a_margin_and_a_value_on_another_table_are_not_passed_off_as_the_estimate(tmp_path):
    gompertz_cells().write_csv(tmp_path / "cells.csv")
    (tmp_path / "policies.csv").write_text(
        "id,benefit_type,issue_age,years_in_force,amount\n1,annuity,65,2,1000\n"
    )
    valuation = {"policies": "policies.csv", "interest": 0.04, "table": "sult"}
    graduation = {"method": "gompertz", "margin": -0.1}
    results = run(tmp_path, data=CELLS["data"], graduation=graduation, valuation=valuation)
    words = memo(results.folder)[1]
    assert "its rates include a margin of -10%" in words
    assert "is on sult, and not on this run's table" in words
