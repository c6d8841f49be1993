"""Invented files in the shapes that statistical offices and central banks use."""

import numpy as np
import pytest
from support import command

import mortalitylab as ml
from mortalitylab.ingest.sources.lookup import Sources
from mortalitylab.ingest.tables.read import read_tables

FORCE = 0.0002 + 0.00002 * 1.1 ** (np.arange(121) + 0.5)
MALE, FEMALE = -np.expm1(-FORCE), -np.expm1(-0.7 * FORCE)
ALIVE = 1e5 * np.append(1, np.cumprod(1 - MALE))
AGES = range(101)
TERMS = [1, 2, 5, 10, 20]
MEN = {"group": {"sex": "M"}}


def rows(head, row, over=AGES):
    return [*head.split("\n"), *map(row, over)]


@pytest.fixture
def saved(tmp_path):
    def save(lines):
        (tmp_path / "file.csv").write_text("\n".join(lines), "utf-8")
        return str(tmp_path / "file.csv")

    return save


TABLES = {
    "a measure to a row": (
        rows(
            "Age group,Sex,Element,VALUE",
            lambda x: (
                f"{x} years,Males,Number of survivors at age x (lx),{ALIVE[x]}\n"
                f"{x} years,Males,Death probability between age x and x+1 (qx),{MALE[x]}\n"
                f"{x} years,Males,Life expectancy at age x (ex),9"
            ),
        ),
        {},
    ),
    "coded ages in the order of text, with flags": (
        [
            "indicator,age,TIME_PERIOD,OBS_VALUE,OBS_FLAG",
            *sorted(f"PROBDEATH,Y{x or '_LT1'},2022,{MALE[x]},{'p' * (x == 7)}" for x in AGES),
        ],
        {},
    ),
    "symbols among words": (
        rows(
            "Alter;männlich;männlich;weiblich;weiblich\n;Wert [q(x)];Lebende [l(x)];Wert [q(x)];"
            "Lebende [l(x)]",
            lambda x: f"{x} Jahre;{MALE[x]};{ALIVE[x]};{FEMALE[x]};1",
        ),
        MEN,
    ),
    "a unit inside a title": (
        rows(
            "Âge x;Sexe masculin;;Sexe féminin;\n" + ";Survivants;Q(x, x+1) pour 100 000" * 2,
            lambda x: f"{x};{ALIVE[x]};{1e5 * MALE[x]};1;{1e5 * FEMALE[x]}",
        ),
        MEN,
    ),
    "two rows of headings": (
        rows(
            "Age,Male,Male,Female,Female\n,Non-Annuitant,Annuitant,Non-Annuitant,Annuitant",
            lambda x: f"{x},{MALE[x] / 2},{MALE[x]},{FEMALE[x] / 2},{FEMALE[x]}",
        ),
        {"group": {"sex": "M", "status": "Annuitant"}},
    ),
    "oldest first": (
        rows("Age,Men,Women", lambda x: f"{x},{MALE[x]},{FEMALE[x]}", AGES[::-1]),
        MEN,
    ),
    "panels": (
        rows("Age,qx,Age,qx", lambda x: f"{x},{MALE[x]},{x + 50},{MALE[x + 50]}", range(50)),
        {},
    ),
    "ages last": (rows("Women,Men,Age", lambda x: f"{FEMALE[x]},{MALE[x]},{x}"), MEN),
    "survival": (rows("Age,px", lambda x: f"{x},{1 - MALE[x]}"), {}),
    "survival by title": (
        rows("Survival probabilities\nAge,M,F", lambda x: f"{x},{1 - MALE[x]},{1 - FEMALE[x]}"),
        MEN,
    ),
    "force": (rows("Age,mu", lambda x: f"{x},{0.0002 + 0.00002 * 1.1**x}"), {}),
    "1000qx": (rows("Age,Male 1000qx,Female 1000qx", lambda x: f"{x},{1e3 * MALE[x]},1"), MEN),
    "beside a scale": (rows("Age,qx,Improvement", lambda x: f"{x},{MALE[x]},0.01"), {}),
}


@pytest.mark.parametrize("name", TABLES)
def test_tables(saved, name):
    lines, keys = TABLES[name]
    assert ml.read_table(saved(lines), **keys).q[65] == pytest.approx(MALE[65], rel=1e-4)


def test_an_abridged_table_with_a_measure_to_a_row(saved):
    lines = ["Indicator,Age Group,Male"]
    for x in range(5, 100, 5):
        lines.append(
            f"nMx - death rate between ages x and x+n,{x}-{x + 4},{FORCE[x : x + 5].mean()}"
        )
        lines.append(f"nqx - probability of dying,{x}-{x + 4},{1 - ALIVE[x + 5] / ALIVE[x]}")
    assert ml.read_table(saved(lines)).q[60] == pytest.approx(MALE[65], rel=0.005)


def test_reading_only_the_mens_column_is_not_silent(saved):
    file = saved(rows("age,qx,qy", lambda x: f"{x},{MALE[x]},{FEMALE[x]}"))
    with pytest.warns(ml.MortalityLabWarning, match="only the men's"):
        assert ml.read_table(file).q[0] == pytest.approx(MALE[ml.read_table(file).start_age])


def test_qy_is_for_women_and_a_year_may_be_renamed(saved):
    file = saved(rows("x,qx,qy", lambda x: f"{x},{MALE[x]},{FEMALE[x]}"))
    women = read_tables(file, Sources(), ("sex",)).for_group({"sex": "F"}, "table")
    assert women.q[65] == FEMALE[65]
    file = saved(rows("Year,Age,qx", lambda x: f"2018,{x},{MALE[x]}\n2019,{x},{FEMALE[x]}"))
    later = read_tables(file, Sources(), ("year_group",)).for_group({"year_group": "2019"}, "table")
    assert later.q[65] == FEMALE[65]


def test_a_select_grid_with_its_basis_and_attained_ages(saved):
    head = '"Rates per 1,000, age nearest birthday"\nIss. Age,1,2,Ult.,Att. Age'
    row = lambda x: f"{x},{600 * MALE[x]},{800 * MALE[x + 1]},{1000 * MALE[x + 2]},{x + 2}"  # noqa: E731
    table = ml.read_table(saved(rows(head, row)))
    assert (table.q[64, 1], table.ultimate.q[63]) == pytest.approx((0.8 * MALE[65], MALE[65]))
    assert table.age_basis == "nearest"


@pytest.mark.parametrize(
    ("lines", "spot", "keys"),
    [
        (rows("Term (days),Discount factor", lambda t: f"{365 * t},{1.03**-t}", TERMS), 0.03, {}),
        (rows("Tenor,Discount factor (%)", lambda t: f"{t},{100 * 1.03**-t}", TERMS), 0.03, {}),
        (rows("Semi-annual spot rates (%)\nTenor,Rate", "{},6".format, TERMS), 0.0609, {}),
        (rows("Instantaneous forwards (%)\nTenor,Rate", "{},6".format, TERMS), np.expm1(0.06), {}),
        (rows("Tenor,Forward (%),Spot (%)", "{},5,3".format, TERMS), 0.03, {"rates": "spot"}),
        (
            ["Spot curve", "years:,1,5,10", "02 Jan 24,2.1,2.5,3.0", "03 Jan 24,3.1,3.5,4.0"],
            0.04,
            {"group": {"date": "2024-01-03"}},
        ),
    ],
)
def test_curves(saved, lines, spot, keys):
    assert ml.read_curve(saved(lines), **keys).spot(10) == pytest.approx(spot)


@pytest.mark.parametrize(
    ("read", "lines", "message"),
    [
        (
            ml.read_table,
            rows("Age,Men", lambda x: f"{x},{1e3 * MALE[x]}", range(18, 36)),
            "its unit",
        ),
        (ml.read_table, rows("Improvement\nAge,Men", "{},0.8".format), "about 80% a year"),
        (ml.read_table, rows("Reduction factors\nAge,2020,2021", "{},0.99,0.98".format), "factors"),
        (ml.read_curve, ["Zero rates", "Tenor,JPY", "1Y,-0.10", "10Y,0.05"], "their unit"),
        (
            ml.read_curve,
            rows("Year,Forward rate", "{},0.03".format, range(2025, 2030)),
            "2029 years",
        ),
    ],
)
def test_what_cannot_be_meant_is_refused(saved, read, lines, message):
    with pytest.raises(ml.InputError, match=message):
        read(saved(lines))


def test_the_tables_command_lists_the_years_of_a_life_table(saved):
    file = saved(rows("Year,Age,qx", lambda x: f"2018,{x},{MALE[x]}\n2019,{x},{FEMALE[x]}"))
    assert "year = 2018, 2019" in command("tables", file).stderr
