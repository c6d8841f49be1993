"""Margins, VM-20 and substitute tables, against published cases and plain loops over lives."""

import datetime as dt
import math
import re

import numpy as np
import polars as pl
import pytest
from polars.testing import assert_frame_equal
from support import ROOT, command, gompertz_cells, run, write_study

import mortalitylab as ml
from mortalitylab.ingest.partitions import parts
from mortalitylab.ingest.sources.lookup import Sources
from mortalitylab.study.config.study import read_study
from mortalitylab.study.history.kept_books import SECTIONS, kept_valuation
from mortalitylab.study.methods import irs_substitute
from mortalitylab.study.methods.editions import read_edition
from mortalitylab.study.methods.vm20_rule import Sums, read_vm20
from mortalitylab.study.steps.exposure import exposure
from mortalitylab.study.steps.ingest import ingest
from mortalitylab.study.steps.preflight import preflight
from mortalitylab.warehouse.connections import workspace
from mortalitylab.warehouse.folder import Folder
from mortalitylab.warehouse.reading import query

approx = pytest.approx
FIGURES = ROOT / "mortalitylab/study/methods/figures"
VBT, PRI = ml.read_table("soa:3265"), ml.read_table("soa:3534")
START, AFTER = dt.date(2019, 4, 1), dt.date(2023, 4, 1)
WINDOW = {"start": START, "end": AFTER - dt.timedelta(1), "weight": "amount"}
INSURER = {
    "data": {"path": "census.csv"},
    "study": WINDOW | {"age_basis": "nearest"},
    "expected": [{"name": "VBT", "table": "soa:3265", "improvement": 0.01, "base_year": 2015}],
    "graduation": {"method": "vm20", "credibility": "buhlmann"},
}
SCHEME = {
    "data": {"path": "census.csv"},
    "study": WINDOW,
    "expected": [{"name": "IRS", "table": "soa:3534", "improvement": 0.01, "base_year": 2012}],
    "graduation": {"method": "irs_substitute"},
}


def vbt(issue_age, year):
    if year <= 25:
        return VBT.q[issue_age - 18, year - 1]
    return VBT.ultimate.q[issue_age + year - 1 - 18]


def later(day, years):
    return day.replace(year=day.year + years)


def simulated(count, first_year, ages, rate, seed):
    """Lives who die at `rate(age at the origin, year since it)`, and leave at 3% a year."""
    random, rows = np.random.default_rng(seed), []
    for number in range(count):
        origin = dt.date(*map(int, random.integers([first_year, 1, 1], [2022, 13, 29])))
        age, status, left = int(random.integers(*ages)), "active", None
        for year in range(max(START.year - origin.year - 1, 0), AFTER.year - origin.year + 1):
            chance, q = random.random(), rate(age, year + 1)
            if chance < q + 0.03:
                day = later(origin, year) + dt.timedelta(int(random.integers(365)))
                if day < AFTER:
                    status, left = "death" if chance < q else "lapse", day
                break
        rows.append((number, origin, age, left, status, round(random.lognormal(11, 0.5))))
    return pl.DataFrame(
        rows, ["id", "issue_date", "issue_age", "exit_date", "status", "amount"], orient="row"
    )


def looked_up(file, column, **wanted):
    rows = pl.read_csv(FIGURES / f"vm20_{file}.csv").to_dicts()
    [row] = [
        row
        for row in rows
        if row.get("method", "buhlmann") == "buhlmann"
        and all(row[f"{key}_from"] <= at <= row[f"{key}_to"] for key, at in wanted.items())
    ]
    return row[column]


@pytest.fixture(scope="module")
def insurer(tmp_path_factory):
    folder = tmp_path_factory.mktemp("insurer")
    census = simulated(12_000, 2008, (68, 86), lambda x, t: 0.75 * vbt(x, t), 1)
    census.write_csv(folder / "census.csv")
    (folder / "policies.csv").write_text(
        "id,benefit_type,amount,issue_age,years_in_force,term\n1,term,1000,60,0,30\n"
    )
    basis = {"policies": "policies.csv", "interest": 0.04, "date": "2024-01-01"}
    return census, run(folder, **INSURER, valuation=basis | {"improvement": 0.02})


def test_the_limit_on_improvement_goes_with_the_table(insurer, monkeypatch):
    results = insurer[1]
    monkeypatch.chdir(results.folder.parents[1])
    assert command("approve", "study.toml", "--as", "v1", "--by", "me").exit_code == 0
    for name in ("t.csv", "t.xml"):
        assert command("export", "study.toml@v1", "-o", name).exit_code == 0

    def premium(table):
        flags = ["--interest", 0.04, "--date", "2024-01-01", "--improvement", 0.02, "-o", "v.csv"]
        assert command("value", "policies.csv", "--table", table, *flags).exit_code == 0
        return pl.read_csv("v.csv")["net_premium"][0]

    own = approx(results.valuation["net_premium"][0], rel=1e-12)
    assert all(
        premium(name) == own for name in ("results/test", "results/test@v1", "t.csv", "t.xml")
    )
    assert premium("t.csv#improvement_years=100") != own


def plain_vm20(census):
    a = b = c = actual = 0.0
    claims = {}
    for _, issued, age, left, status, amount in census.rows():
        for year in range(1, 20):
            opens, closes = later(issued, year - 1), later(issued, year)
            since, until = max(opens, START), min(closes, left or AFTER, AFTER)
            died = status == "death" and since <= left < closes
            if since >= until and not died:
                continue
            cut = min(max(dt.date(opens.year + 1, 1, 1), since), until)
            days = {opens.year: (cut - since).days, opens.year + 1: (until - cut).days}
            if died:
                days[left.year] += (closes - left).days
                actual, claims[year] = actual + amount, claims.get(year, 0) + 1
            fq = sum(n * 0.99 ** (y - 2015) for y, n in days.items()) * vbt(age, year)
            fq /= (closes - opens).days
            a, b, c = a + amount * fq, b + amount**2 * fq, c + (amount * fq) ** 2
    return a, b, c, actual / a, max(year for year, count in claims.items() if count >= 50)


def test_a_movement_opens_on_the_rules_twenty_years_of_improvement(insurer):
    book, tables, stored = kept_valuation(insurer[1].folder / "runs" / "1", SECTIONS[0])
    again = book.value(tables, Sources().diagnostics).values
    assert again["benefits"][0] == approx(stored["benefits"][0], rel=1e-12)


def test_a_simulated_insurers_table_and_its_value_match_a_plain_calculation(insurer):
    census, results = insurer
    a, b, c, m, d = plain_vm20(census)
    z = a / (a + (1.09 * b - 1.204 * c) / (0.019604 * a))
    working = dict(results.working["item", "value"].rows())
    found = [working[item] for item in ("Expected claims, A", "B", "C", "D", "Z by Bühlmann")]
    assert found == approx([a, b, c, d, z], rel=1e-10)
    limited = 0.05 * m / (1.96 * math.sqrt(m * b - m * m * c) / a)
    assert working["Z by limited fluctuation"] == approx(limited)
    assert m == approx(0.75 / 0.99**6, abs=3 * working["Standard error of m"])

    percent = round(100 * z)
    most, further, last = (looked_up("grading", name, credibility=percent) for name in "ABC")

    def rate(x, t, with_margins=True):
        e, g = (min(min(most, d) + years, 100 - x) for years in (further, last))
        weight = 1 if t <= e else 0 if t > g else (g + 1 - t) / (g + 1 - e)
        own = looked_up("company_margins", "margin_percent", age=x + t - 1, credibility=percent)
        other = looked_up("industry_margins", "margin_percent", age=x + t - 1)
        own, other = (1 + with_margins * each / 100 for each in (own, other))
        return vbt(x, t) * 0.99**8.5 * (weight * m * own + (1 - weight) * other)

    table = ml.read_table(results.folder)
    assert table.base_year == approx(2024, abs=1e-5)
    for x in (30, 78, 95):
        path = table.selected(x).q[:45]
        assert path[:-1] == approx([rate(x, t) for t in range(1, len(path))], rel=1e-6)

    def benefits(with_margins):
        alive, total = 1.0, 0.0
        for t in range(1, 31):  # the rule allows twenty years of future improvement
            q = rate(60, t, with_margins) * 0.98 ** min(t - 0.5, 19.5)
            alive, total = alive * (1 - q), total + 1000 * alive * q / 1.04**t
        return total

    cost = results.margin_cost.filter(measure="benefits")
    assert cost["without_margin", "with_margin"].row(0) == approx((benefits(False), benefits(True)))
    assert results.valuation["benefits"].item() == approx(benefits(True))
    page = (results.folder / "report.html").read_text("utf-8")
    for words in ("2024 Valuation Manual", "Z by Bühlmann", "Left to the actuary", "margins on"):
        assert words in page


def test_heavy_experience_raises_the_industry_table_and_thin_experience_is_not_used(tmp_path):
    heavy = simulated(3_000, 2015, (70, 86), lambda x, t: 2 * vbt(x, t), 2)
    thin = simulated(150, 2015, (60, 70), lambda x, t: 2 * vbt(x, t), 3)
    both = [heavy.with_columns(block=pl.lit("heavy")), thin.with_columns(block=pl.lit("thin"))]
    pl.concat(both).drop("id").with_row_index("id").write_csv(tmp_path / "census.csv")
    (tmp_path / "later.toml").write_text('edition = "Mine"\nindustry_margins = "flat.csv"')
    (tmp_path / "flat.csv").write_text("age_from,age_to,margin_percent\n0,120,10\n")
    study = INSURER | {
        "study": INSURER["study"] | {"by": "block"},
        "expected": [INSURER["expected"][0] | {"improvement": 0}],
        "graduation": {"method": "vm20", "figures": "later.toml"},
    }
    results = run(tmp_path, **study)
    m = results.working.filter(block="heavy", item="Actual to expected, m")["value"].item()
    at_70 = results.life_table.filter(pl.col("policy_year").is_null(), age=70).sort("block")["q"]
    assert at_70.to_list() == approx([m * 1.1 * vbt(20, 51), 1.1 * vbt(20, 51)])
    first_year = results.life_table.filter(block="thin", age=70, policy_year=1)["q"].item()
    assert first_year == approx(1.1 * vbt(70, 1))
    assert set(results.working["edition"]) == {"Mine"}

    study["graduation"] |= {"pool": ["block"]}
    pooled = run(tmp_path, **study).working.filter(item="Actual claims")["value"]
    deaths = pl.concat(both).filter(pl.col("exit_date") >= START, status="death")
    assert pooled.to_list() == approx([deaths["amount"].sum()] * 2)


def test_the_published_cases_of_vm20():
    rule = read_vm20(None, Sources())
    assert rule.limits(96) == (50, 10, 25)  # the manual's example
    weights = [rule.company_weight(35, 47, e, g) for e, g in ((40, 55), (35, 55), (40, 48))]
    assert weights == approx([9 / 16, 9 / 21, 2 / 9])
    assert rule.buhlmann(Sums(1e4, 1e7, 1e6, 0)) == approx(0.168182, abs=1e-6)  # morai's test
    # The example in the American Academy of Actuaries' note on credibility.
    n, b, d = np.array([[200, 300, 400, 100], [1e4, 2.5e4, 5e4, 1e5], [3, 7, 8, 3]])
    sums = Sums(0.01 * n @ b, 0.01 * n @ b**2, 1e-4 * n @ b**2, d @ b)
    assert rule.limited_fluctuation(sums) == approx(0.10386, abs=1e-5)


def test_the_worked_case_of_a_substitute_table():
    figures, _ = read_edition(irs_substitute.IrsFigures, "irs_substitute", None, Sources())
    z = irs_substitute.credibility(500, 1.25, figures)
    assert z == approx(0.60802, abs=1e-5)
    multiples = irs_substitute.multiples([60, 95, 100, 110], 0.9, z, figures)
    assert multiples == approx([0.93920, 0.93920, 0.95947, 1], abs=1e-5)


def scheme(count):
    lives = simulated(count, 2008, (62, 85), lambda x, t: 0.8 * PRI.q[x + t - 51], 4)
    born = pl.col("issue_date").dt.offset_by(pl.format("-{}y", "issue_age"))
    return lives.with_columns(issue_age=born).rename(
        {"issue_age": "birth_date", "issue_date": "entry_date"}
    )


def test_a_simulated_schemes_table_and_its_value_match_a_plain_calculation(tmp_path):
    # Some lives are written as two records, one after the other, and must still count once.
    census, cut = scheme(4_000), dt.date(2020, 9, 1)
    is_cut = (pl.col("id") % 3 == 0) & (pl.col("entry_date") < cut)
    is_cut &= pl.col("exit_date").fill_null(AFTER) > cut
    before = census.filter(is_cut).with_columns(exit_date=cut, status=pl.lit("lapse"))
    after = census.filter(is_cut).with_columns(entry_date=cut)
    pl.concat([census.filter(~is_cut), before, after]).write_csv(tmp_path / "census.csv")
    (tmp_path / "members.csv").write_text("id,status,age,pension\n1,pensioner,70,1000\n")
    plan = {"members": "members.csv", "interest": 0.04, "accrual": 0.01, "retirement_age": 65}
    results = run(tmp_path, **SCHEME, pension=plan | {"date": "2024-01-01", "improvement": 0.01})

    standard, sums = PRI.q * 0.99**9, np.zeros(6)  # for 2021, which holds the day before the middle
    for _, entered, born, left, status, b in census.rows():
        for year, pandemic in enumerate((1, 1.15, 1.15, 1.075)):
            opens, closes = later(START, year), later(START, year + 1)
            if entered > opens or (left and left < opens):
                continue
            died = status == "death" and left < closes
            f = 1 if died else (min(left or closes, closes) - opens).days / (closes - opens).days
            nearest = min(range(55, 105), key=lambda age: (abs(later(born, age) - opens), -age))
            fq = f * standard[nearest - 50]
            sums += [died, died * b, fq * b * pandemic, fq, fq * b, fq * b * b]
    deaths, actual, adjusted, by_count, by_amount, squared = sums
    z = math.sqrt(deaths / (1082 * by_count * squared / by_amount**2))
    ratios = [1 + (actual / adjusted - 1) * min(max(110 - x, 0), 15) / 15 for x in range(50, 121)]
    expected = z * np.array(ratios) * standard + (1 - z) * standard
    assert 0.3 < z < 1
    assert results.life_table["q"].to_list() == approx([*expected[:-1], 1], rel=1e-9)
    assert set(results.life_table["base_year"]) == {2021}
    alive = np.cumprod([1, *(1 - expected[20:-1] * 0.99 ** (3 + np.arange(50)))])
    liability = results.pension_liability["liability"].item()
    assert liability == approx(1000 * alive @ 1.04 ** -np.arange(51))


@pytest.mark.parametrize("sql", ["policy_year_squares", "lives_at_year_start"])
def test_data_read_in_parts_gives_the_same_sums(tmp_path, monkeypatch, sql):
    lives = simulated(300, 2015, (70, 86), vbt, 5)
    lives.with_columns(life_id="id").write_csv(tmp_path / "census.csv")
    study = read_study(write_study(tmp_path, **INSURER))

    def sums():
        with workspace() as connection:
            divided = parts.Partitions(connection)
            records = ingest(study.data, study.study, Sources(tmp_path), divided)
            data = exposure(records, with_stays=False, prescribed=sql)
        return data.frames["prescribed"]

    whole = sums()
    monkeypatch.setattr(parts, "WHOLE_ROWS", 0)
    monkeypatch.setattr(parts, "PART_ROWS", 160)
    assert_frame_equal(sums(), whole)


def test_under_100_deaths_give_no_substitute_table(tmp_path):
    scheme(400).write_csv(tmp_path / "census.csv")
    with pytest.raises(ml.ValidationFailedError, match="a substitute table needs 100"):
        run(tmp_path, **SCHEME)


@pytest.mark.parametrize(
    ("study", "section", "keys", "message"),
    [
        (INSURER, "study", {"start": "2021-01-01"}, "3 to 10 years .* has 2.25"),
        (INSURER, "study", {"weight": "count"}, "by amount"),
        (INSURER, "graduation", {"standard": "soa:1002"}, "are for the 2015 VBT"),
        (INSURER, "graduation", {"pool": ["sex"]}, "not in study.by"),
        (SCHEME, "study", {"start": "2019-01-01"}, "2 to 5 whole, consecutive years"),
        (SCHEME, "study", {"exclude_years": [2020]}, "with a gap"),
        (SCHEME, "graduation", {"ages": [60, 90]}, r"ages = \[50, 99\]"),
    ],
)
def test_a_study_outside_the_rule_is_refused(tmp_path, study, section, keys, message):
    path = write_study(tmp_path, **study | {section: study[section] | keys})
    [problem] = preflight(read_study(path), Sources(tmp_path), Folder(tmp_path / "none")).problems
    assert re.search(message, problem)


def test_margins_on_the_table_and_on_a_valuation_are_kept_and_costed(tmp_path):
    gompertz_cells().write_csv(tmp_path / "cells.csv")
    (tmp_path / "margins.csv").write_text("age,margin\n0,0.2\n61,0.1\n")
    (tmp_path / "policies.csv").write_text(
        "id,benefit_type,amount,issue_age,years_in_force,term\n1,term,1,60,0,3\n"
    )
    by_year = {"policy_year": [0.5, 0.3]}
    results = run(
        tmp_path,
        data={"path": "cells.csv"},
        graduation={"method": "gompertz", "margin": "margins.csv"},
        valuation={"policies": "policies.csv", "interest": 0, "margin": by_year},
        uncertainty={"draws": 4},
    )
    kept = query(results.folder, "FROM margins WHERE basis = 'graduation' AND age IN (60, 61, 62)")
    best = kept.sort("age")["q_best_estimate"].to_numpy()
    assert best == approx(-np.expm1(-3e-5 * 1.1 ** np.array([60.5, 61.5, 62.5])), rel=0.01)
    prudent = best * [1.2, 1.1, 1.1]
    assert ml.read_table(results.folder).q[10:13] == approx(prudent)
    without, with_both = (1 - np.prod(1 - q) for q in (best, prudent * [1.5, 1.3, 1.3]))
    cost = results.margin_cost.filter(measure="benefits")["without_margin", "with_margin", "cost"]
    assert cost.row(0) == approx((without, with_both, with_both - without))
    first = results.margins.filter(basis="valuation.table", age=60, policy_year=1)
    assert first["q_prudent"].item() == approx(prudent[0] * 1.5)


@pytest.mark.parametrize(
    ("margin", "message"),
    [
        (5, "write 5% as 0.05"),
        ("5%", "write 5% as 0.05"),
        ({"age": {"old": 0.1}}, "age old is not a whole number"),
        ({"age": {"0": 0.1}, "policy_year": [0.1]}, "not both"),
    ],
)
def test_a_bad_margin_is_refused(tmp_path, margin, message):
    with pytest.raises(ml.InputError, match=message):
        read_study(write_study(tmp_path, data={"path": "a.csv"}, graduation={"margin": margin}))
