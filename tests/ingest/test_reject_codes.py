"""Every rejected row has a code, on which the program and the report rely instead of its words."""

import re
from pathlib import Path

from support import expose

from mortalitylab.ingest.records.in_force import InForceSource, read_policies
from mortalitylab.ingest.sources.lookup import Sources

RULES = sorted((Path(__file__).parents[2] / "sql" / "ingest").glob("*.sql"))


def test_each_kind_of_bad_row_of_a_census_has_its_code():
    rows = (
        "id,birth_date,issue_date,exit_date,status\n"
        "0,1950-01-01,2010-01-01,,active\n"
        "1,1950-01-01,2010-01-01,2009-01-01,death\n"
        "2,soon,2010-01-01,,active\n"
        "3,1950-01-01\n"
        "4,1950-01-01,2010-01-01,,active\n"
        "4,1950-01-01,2012-01-01,,active\n"
    )
    assert expose(rows, end="2019-12-31").rejects["code"].to_list() == [
        "before_issue_date",
        "not_a_date",
        "wrong_number_of_fields",
        "overlaps_another_record",
        "overlaps_another_record",
    ]


def test_a_breach_of_a_policy_files_contract_has_its_code(tmp_path):
    (tmp_path / "p.csv").write_text(
        "id,benefit_type,amount,issue_age,years_in_force\n"
        "1,whole_life,-1,40,1\n2,tontine,1,40,1\n3,whole_life,1,40,\n4,whole_life,1,40,1\n"
    )
    rejects = read_policies(
        InForceSource("p.csv", Sources(tmp_path), {}, None, (), (), str)
    ).rejects
    assert rejects["code"].to_list() == ["negative", "not_a_choice", "missing"]
    assert rejects["reason"].gather([0, 2]).to_list() == ["negative", "missing"]


def test_no_rule_builds_its_code_from_a_row():
    # A report shows the code, so it must be a constant. These two only pass one on.
    for path in (path for path in RULES if path.stem not in ("values", "event_lines")):
        text = path.read_text()
        coded = re.findall(r"\bfault\((?:(?!fault\().)*?,\s+'[a-z_]+',\s", text, re.DOTALL)
        assert len(coded) == len(re.findall(r"\bfault\(", text)), path.name
