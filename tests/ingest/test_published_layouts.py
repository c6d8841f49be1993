"""Tables, scales and curves as publishers lay them out. The small files here are invented."""

import numpy as np
import polars as pl
import pytest
from support import command, reference

import mortalitylab as ml
from mortalitylab.ingest.sources.lookup import Sources
from mortalitylab.ingest.tables.lapses import read_lapse_rates
from mortalitylab.ingest.tables.read import read_tables

AGES = np.arange(60, 101)
MALE = -np.expm1(-0.0002 - 0.00002 * 1.1 ** (np.arange(121) + 0.5))
ALIVE = 1e5 * np.append(1, np.cumprod(1 - MALE))


@pytest.fixture
def write(tmp_path):
    def written(head, row="", ages=AGES):
        values = ({"x": x, "m": MALE[x], "f": 0.7 * MALE[x], "l": ALIVE[x]} for x in ages)
        lines = [row(**each) if callable(row) else row.format(**each) for each in values if row]
        (tmp_path / "file.csv").write_text("\n".join([head, *lines]), "utf-8")
        return str(tmp_path / "file.csv")

    return written


def q_at(table, age):
    return table.q[age - int(table.ages[0])]


@pytest.mark.parametrize(
    ("head", "row"),
    [
        ("Age,Male,Female", "{x},{m},{f}"),
        ("Title\nAge,Males,,,Females,\nx,qx,lx,,qx,lx", "{x},{m},{l},,{f},{l}"),
        (",Men,,,Women,\nage,mx,qx,age,mx,qx", "{x},0.5,{m},{x},0.5,{f}"),
        ("age,qx_f,qx_m", "{x},{f},{m}"),
        ("Exact age,Male,Male,Female\n,Death probability,Number of lives,Death probability",
         "{x},{m},{l},{f}"),
        ("Alter;Männer;Frauen", lambda x, m, f, **_: f"{x};{m};{f}".replace(".", ",")),
        ("Rates per 1000\nAge,M,F", lambda x, m, f, **_: f"{x}-{x + 1},{m * 1000},{f * 1000}"),
        ("Gender,Age,Rate (%)", lambda x, m, f, **_: f"M,{x},{m * 100}\nF,{x},{f * 100}"),
    ],
)  # fmt: skip
def test_the_sexes_of_one_file(write, head, row):
    path = write(head, row)
    key = "gender" if "Gender" in head else "sex"
    for sex, multiple in (("male", 1), ("F", 0.7)):
        table = ml.read_table(path, group={key: sex})
        assert table.q == pytest.approx(multiple * MALE[AGES])
    by_sex = read_tables(path, Sources(), (key,))
    assert q_at(by_sex.for_group({key: "Female"}, ""), 65) == pytest.approx(0.7 * MALE[65])
    with pytest.raises(ml.InputError, match=r"one for each of: \w+ = .*group = "):
        ml.read_table(path)


def test_tables_one_under_another_and_across(write):
    blocks = [f"{name}\nx,qx\n" + "\n".join(f"{x},{k * MALE[x]}" for x in AGES)
              for name, k in (("Males", 1), ("Females", 0.7))]  # fmt: skip
    table = ml.read_table(write("\n\n".join(blocks)), group={"sex": "F"})
    assert table.q == pytest.approx(0.7 * MALE[AGES])
    rows = [["Age", *AGES], [2019, *MALE[AGES]], [2020, *1.1 * MALE[AGES]]]
    path = write("\n".join(",".join(map(str, row)) for row in rows))
    assert ml.read_table(path, group={"year": 2020}).q == pytest.approx(1.1 * MALE[AGES])


def test_unnamed_columns_that_are_not_q(write):
    survivors = write("Age,Table", lambda x, **_: f"{x},{ALIVE[x] / ALIVE[60]}")
    assert ml.read_table(survivors).q == pytest.approx(MALE[60:100])
    falling = write("Age,Male", lambda x, **_: f"{x},{(100 - x) / 2000}")
    assert ml.read_table(falling).rate(60, 2020) == 0.02
    with pytest.raises(ml.InputError, match="no column 'q'"):
        ml.read_table(write("Age,Deaths,Exposure,Share", "{x},5,100,0.1"))


def test_a_select_grid(write):
    def row(x, m, **_):
        return f"{x},{500 * m},{700 * MALE[x + 1]},{1000 * MALE[x + 2]},{x + 2}"

    table = ml.read_table(write("Rates per 1000\nIssue age,1,2,Ult.,Att. age", row))
    surviving = np.prod(1 - MALE[65:69] * [0.5, 0.7, 1, 1])
    assert ml.pure_endowment(table.life(65), 4).value(0) == pytest.approx(surviving)
    with pytest.raises(ml.InputError, match="issue ages or attained ages"):
        ml.read_table(write("Rates per 1000\nAge,1,2,Ult.,Att. age", row))


def test_columns_and_format_keys(write):
    path = write("Eta;uno;due", lambda x, m, **_: f"{x};0;{1000 * m:.3f}".replace(".", ","))
    table = ml.read_table(path, columns={"age": "Eta", "q": "due"}, per=1000, decimal=",")
    assert table.q == pytest.approx(MALE[AGES], abs=1e-6)
    with pytest.raises(ml.InputError, match="no column 'tre'"):
        ml.read_table(path, columns={"age": "Eta", "q": "tre"})


@pytest.mark.parametrize(
    ("lines", "message"),
    [
        ("60,0.1,0.1\n61,,0.1\n62,0.3,0.1", "line 3: age 61 has no rate"),
        ("60,0.1,0.1\n61,0.2,0.1\n63,0.3,0.1", "line 4: age 63 does not follow"),
        ("60,0.1,0.1\n61,0.2,0.1\n6z,0.3,0.1", "line 4: age '6z'"),
        ("60,0.1,0.1\n61,0.2x,0.1\n62,0.3,0.1", "line 3: q '0.2x'"),
        ("60,10,0.1\n61,20,0.1\n62,300,0.1", "not between 0 and 1"),
        ("60,0.1,0.1\n65,0.2,0.1\n70,0.3,0.1", "does not say over how long"),
    ],
)
def test_a_doubt_stops_the_reading(write, lines, message):
    with pytest.raises(ml.InputError, match=message):
        ml.read_table(write(f"Age,Male,Female\n{lines}"), group={"sex": "M"})


@pytest.mark.parametrize("column", ["lx", "nqx", "nmx"])
def test_an_abridged_table_keeps_its_survivors(write, column):
    def row(x, l, **_):  # noqa: E741
        surviving = ALIVE[x + 5] / l
        value = {"lx": l, "nqx": 1 - surviving, "nmx": -np.log(surviving) / 5}[column]
        return f"{x}-{x + 4},{value}"

    table = ml.read_table(write(f"Age group,{column}", row, range(50, 100, 5)))
    assert np.prod(1 - table.q[:25]) == pytest.approx(ALIVE[75] / ALIVE[50])
    assert table.q[:45] == pytest.approx(MALE[50:95], rel=0.01)


def test_an_open_age_is_a_group(write):
    truth = ml.annuity(ml.LifeTable(np.append(MALE, 1)).life(65)).value(0.04)
    closed = "\n".join(f"{x},{MALE[x]},1" for x in range(60, 85))
    e = ALIVE[86:].sum() / ALIVE[85] + 0.5
    table = ml.read_table(write(f"age,qx,ex\n{closed}\n85+,1,{e}"))
    assert table.life(85).expectation() == pytest.approx(e)
    assert ml.annuity(table.life(65)).value(0.04) == pytest.approx(truth, rel=3e-4)
    with pytest.warns(ml.MortalityLabWarning, match=r"open group 85\+"):
        table = ml.read_table(write(f"age,qx,other\n{closed}\n85 and over,1,1"))
    assert ml.annuity(table.life(65)).value(0.04) == pytest.approx(truth, rel=3e-3)


def test_scales_in_a_grid_or_in_per_cent(write):
    grid = write("Invented,,,\n,2019,2020,2021+\n<= 20,0.01,0.011,0.012\n21,0.011,(0.012),0.013")
    assert ml.read_table(grid).rate([10, 21, 21], [2019, 2020, 2050]).tolist() == [
        0.01,
        -0.012,
        0.013,
    ]
    with pytest.raises(ml.InputError, match="scale of improvement"):
        read_tables(grid, Sources(), ())
    assert ml.read_table(write("age,improvement (%)", "{x},0.8")).rate(70, 2020) == 0.008


@pytest.mark.parametrize("name", ["soa:3610", "soa:2583"])
def test_a_scale_that_is_written_reads_back(tmp_path, name):
    scale = ml.read_table(name)
    scale.to_frame().write_csv(tmp_path / "saved.csv")
    (tmp_path / "shown.csv").write_text(command("tables", name, "--format", "csv").stdout)
    for file in ("saved.csv", "shown.csv"):
        assert ml.read_table(tmp_path / file).to_frame().equals(scale.to_frame())


def test_curves_in_per_cent_and_by_country(write):
    assert ml.read_curve(write("term,spot (%)\n1,0.8\n10,3.1")).spot([1, 10]) == pytest.approx(
        [0.008, 0.031]
    )
    path = write(",North,South\nLLP,20,15\nUFR,3.3,3.3\n1,0.021,0.031\n2,0.022,0.032")
    assert ml.read_curve(path, group={"country": "South"}).spot(2) == pytest.approx(0.032)
    with pytest.raises(ml.InputError, match="North, South"):
        ml.read_curve(path)
    path = write("Maturity (months),Zero rate continuous (%)\n6,2\n24,3")
    assert ml.read_curve(path).discount(2) == pytest.approx(np.exp(-0.06))


def test_par_yields_price_their_bonds_at_par(write):
    path = write("Date,3 Mo,1 Yr,10 Yr\n01/03/2022,1,2.2,2.9\n01/14/2022,1,2,6")
    with pytest.raises(ml.InputError, match="par yields"):
        ml.read_curve(path, group={"date": "2022-01-14"})
    curve = ml.read_curve(path, group={"date": "2022-01-14"}, rates="par")
    assert 0.03 * curve.discount(np.arange(1, 21) / 2).sum() + curve.discount(10) == pytest.approx(
        1
    )
    assert curve.discount(0.25) == pytest.approx(1 / 1.0025)


def test_a_command_chooses_a_year(write, tmp_path):
    rows = "\n".join(
        f"{year} {x} {k * MALE[x]}" for year, k in ((2018, 1), (2019, 0.5)) for x in AGES
    )
    path = write(f"Erewhon, Life tables\n\n Year Age qx\n{rows}\n2019 101 1")
    (tmp_path / "p.csv").write_text(
        "id,benefit_type,amount,issue_age,years_in_force\nA,annuity,1,64,1"
    )
    out = tmp_path / "out.csv"
    command("value", tmp_path / "p.csv", "-o", out, "--table", f"{path}#year=2019", "--interest", 0)
    expected = 1 + np.cumprod(1 - 0.5 * MALE[65:101]).sum()
    assert pl.read_csv(out)["net_reserve"].item() == pytest.approx(expected)
    assert (
        f"{0.5 * MALE[65]:.6f}"[:-1]
        in command("tables", f"{path}#year=2019", "--format", "csv").stdout
    )


def test_published_lapse_and_generational_tables():
    linton = ml.read_table("soa:750")
    assert linton.q[0] == read_lapse_rates(Sources(), "soa:750").every[0].total[0] == 0.1
    with pytest.raises(ml.InputError, match="not mortality"):
        read_tables("soa:750", Sources(), ())
    assert q_at(ml.read_table("soa:1501", group={"year": 2000}), 65) == 0.019778
    assert ml.read_table("soa:1577#year=2000").q[0] == pytest.approx(1 - 0.99741)  # of survivors


@pytest.mark.parametrize(
    ("name", "q65"),
    [
        ("Austria_Population_Observed_StatistikAustria.xlsx#year=1947#sex=F", 0.02436),
        ("USA_PensionPlans_RP2014.csv#column=Total Males Healthy Annuitant", 0.011013),
        ("hmd_bltper_1x10.txt#year=1751-1759", 0.05032),
        ("hmd_Mx_1x1.txt#year=2016#sex=M", 0.01245),  # as in the life table of that year
        ("ssa_M_hist.csv#year=2017", 0.016013),
    ],
)
def test_official_tables(name, q65):
    table = ml.read_table(f"{reference('data/published')}/{name}")
    assert q_at(table, 65) == pytest.approx(q65, abs=5e-6)


def test_official_exports_agree_with_xtbml():
    folder = reference("data/published")
    for file, same in {
        "soa_t17": 17,
        "soa_t428": 428,
        "USA_PensionPlans_MP2014_Male": 3386,
    }.items():
        assert (
            ml.read_table(folder / f"{file}.csv")
            .to_frame()
            .equals(ml.read_table(f"soa:{same}").to_frame())
        )
    euro = ml.read_curve(folder / "eiopa.xlsx", sheet="RFR_spot_no_VA", group={"country": "Euro"})
    assert euro.spot([1, 150]) == pytest.approx([0.02592, 0.03255])
