import json

import numpy as np
import pytest
from support import reference
from typer.testing import CliRunner

import mortalitylab as ml
from mortalitylab import experience as ex
from mortalitylab.cli.main import app
from mortalitylab.ingest.tables.soa import read_soa, soa_document

SURVIVORS = soa_document(2745)[0].parts[0].cells


def test_spot_values_are_as_stored():
    for number, file in json.loads(
        reference("expected/xtbml_spot_values.json").read_text()
    ).items():
        document, _ = soa_document(number)
        assert document.name == file["name"]
        for part, table in zip(document.parts, file["tables"], strict=True):
            assert len(part.cells) == table["cells"] - table["empty"]
            assert sum(part.cells.values()) == pytest.approx(table["sum"])
            for key, value in table["spot"].items():
                assert part.cells[tuple(map(int, key.split(",")))] == value


def test_am92_gives_its_published_annuities():
    lives = read_soa(2360).life([40, 60])
    assert ml.annuity(lives).value(0.04) == pytest.approx([20.009, 14.167], abs=5e-4)


@pytest.mark.parametrize(
    ("table", "age", "selected_at", "q"),
    [
        (2585, 65, 65, 0.008106),
        (3265, 41, 40, 0.0003),
        (3265, 65, 40, 0.00688),
        (1076, 64, 40, 0.00849),  # empty cells
        (2319, 71, 70, 0.019303),  # laid out as AM92 is, but by issue age
        (2362, 71, 70, 0.01871),  # by attained age
        (2371, 70, 70, 0.019412),  # one select year, not nested
        (3601, 55, 40, 0.00727),  # its ultimate rates are filed under the issue age
        (2745, 20, 20, 1 - SURVIVORS[21,] / 680033),  # survivors
    ],
)
def test_rates_are_read_in_their_places(table, age, selected_at, q):
    assert read_soa(table).life(age, selected_at).death_probability(1) == pytest.approx(q)


@pytest.mark.parametrize(
    ("table", "first", "period"),
    [(1041, (18, 1), 25), (1447, (16, 0), 15), (811, (20,), 1), (993, (15, 1), 3)],
)
def test_odd_select_layouts_start_at_policy_year_1(table, first, period):
    select = read_soa(table)
    assert (select.start_age, select.q.shape[1]) == (first[0], period)
    assert select.q[0, 0] == soa_document(table)[0].parts[0].cells[first]


def test_labels_parts_padding_and_scales():
    assert [read_soa(n).age_basis for n in (2585, 1447, 2360)] == ["nearest", "last", None]
    assert read_soa("soa:3123:2").start_age == 50
    assert read_soa(364).ultimate.ages[-1] == 110
    assert all(np.isfinite(read_soa(n).q).all() for n in (1586, 34061))  # stray spaces
    assert read_soa(3610).rate(65, [2020, 2036, 2090]).tolist() == [-0.0025, 0.0131, 0.0131]
    assert read_soa(2583).rate([65, 120], 2020).tolist() == [0.015, 0]
    assert read_soa(1440).rate(0, 2020) == 0.00341


@pytest.mark.parametrize(
    ("table", "message"),
    [
        (3123, "3 separate tables.*2: RP-2014 Rates-Total Dataset-Healthy Annuitant"),
        ("soa:3123:4", "no part 4"),
        (2975, "abridged"),
        (357, "groups of ages"),
        (3140, "factors"),
        (2718, "survivors, which rise"),
        (2921, "abridged"),
        (47, "Selection Factors"),
        (1505, "choose a part"),
        (1158, "Claim Termination by week by age"),
        (1501, "a table for each year"),
        (1473, "per thousand"),
        (2953, "not calendar years"),
        (2963, "formula of their own"),
        ("soa:../t1", "no published table"),
        (999999, "no published table"),
    ],
)
def test_a_refusal_says_what_the_file_is(table, message):
    with pytest.raises(ml.InputError, match=message):
        read_soa(table)


def document(values):
    axis = "<MetaData><AxisDef><AxisName>Age</AxisName></AxisDef></MetaData>"
    table = f"<Table>{axis}<Values><Axis>{values}</Axis></Values></Table>"
    return f"<XTbML><ContentClassification/>{table}</XTbML>"


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ('<!DOCTYPE x [<!ENTITY a "0.1">]>' + document('<Y t="1">&a;</Y>'), "entities"),
        ("<a>" * 50 + "</a>" * 50, "too deeply"),
        (" " * 20_000_001, "at most 20 MB"),
        ("age,q", "as XML"),
        ("<html/>", "not XTbML"),
        (document(""), "no values"),
        (document('<Y t="1">nan</Y>'), "not a number"),
        (document('<Y t="1">0.1</Y>' * 2), "repeated"),
        (document('<Y t="1">1.5</Y>'), "not probabilities"),
        (document(f'<Y t="1">0.1</Y><Y t="{10**30}">1</Y>'), "out of range"),
    ],
    ids=range(10),
)
def test_a_bad_file_is_refused(tmp_path, text, message):
    (tmp_path / "t.xml").write_text(text)
    with pytest.raises(ml.InputError, match=message):
        ex.read_xtbml(tmp_path / "t.xml")


def test_the_command_searches_and_shows():
    def run(*words):
        return CliRunner().invoke(app, ["tables", *words, "--format", "csv"])

    assert [line[:8] for line in run("2012 iam", "PERIOD", "male").stdout.splitlines()[1:]] == [
        "soa:2585"
    ]
    assert "\n65,0.008106," in run("soa:2585").stdout
    assert run("soa:750").stdout.startswith("policy_year,q\n1,0.1\n")
    refused = run("soa:1158")
    assert (refused.exit_code, refused.stdout) == (2, "")
    assert "Termination" in refused.stderr
