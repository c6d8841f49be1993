"""The guard. Most cases run its step alone, against a run that was published once."""

import datetime as dt
import shutil

import numpy as np
import polars as pl
import pytest
from support import gompertz_cells, write_study

import mortalitylab as ml
from mortalitylab.errors import NothingChanged
from mortalitylab.ingest.partitions.parts import Partitions
from mortalitylab.ingest.sources.lookup import Sources
from mortalitylab.study.config.rolling_window import Rolling
from mortalitylab.study.config.study import read_study
from mortalitylab.study.guard.baseline import read_history
from mortalitylab.study.guard.in_force import in_force_changes
from mortalitylab.study.runner import run_steps
from mortalitylab.study.steps.exposure import exposure
from mortalitylab.study.steps.guard import guard
from mortalitylab.study.steps.ingest import ingest
from mortalitylab.study.steps.preflight import preflight
from mortalitylab.warehouse.connections import workspace
from mortalitylab.warehouse.folder import Folder
from mortalitylab.warehouse.reading import query

ID, DEAD, BORN = pl.col("id"), pl.col("status") == "death", pl.col("birth_date")
WHOLE = ml.simulate_census(20_000, seed=4)
POLICIES = pl.DataFrame(
    {"id": range(200), "benefit_type": "annuity", "issue_age": 60, "years_in_force": 1.0}
).with_columns(amount=1000 + 10 * ID)
WINDOW = {"start": "2020-01-01", "end": "2024-10-31", "by": "sex"}
VALUATION = {"policies": "policies.csv", "interest": 0.04, "table": "sult"}
STUDY = {"study": WINDOW, "graduation": {"method": "gompertz"}, "valuation": VALUATION}


def extract(day, census=WHOLE):
    known = pl.col("exit_date") <= dt.date.fromisoformat(day)
    return census.filter(pl.col("issue_date") <= dt.date.fromisoformat(day)).with_columns(
        pl.when(known).then("exit_date"), pl.when(known).then("status").otherwise(pl.lit("active"))
    )


OCTOBER, NOVEMBER = extract("2024-10-31"), extract("2024-11-30")
CUT_OFF = NOVEMBER.head(10_000)


def write(folder, census, policies=POLICIES, data=None, **sections):
    data = {"path": "data.parquet", **(data or {})}
    census.write_parquet(folder / data["path"])
    policies.write_csv(folder / "policies.csv")
    return write_study(folder, data=data, **STUDY | sections)


def held(folder, results, *inputs, today=None, **sections):
    """What the guard finds, as one text."""
    study, sources = read_study(write(folder, *inputs, **sections), today), Sources(folder)
    with workspace() as connection:
        records = ingest(study.data, study.study, sources, Partitions(connection))
        data = exposure(records, with_stays=False)
    read = preflight(study, sources, Folder(folder / "none"))
    checks = guard(study, read, data, read_history(Folder(results)), accept=False).checks
    return "\n".join(f"{key} {c.name}: {c.detail}" for key, c in checks if c.outcome == "fail")


@pytest.fixture(scope="module")
def first(tmp_path_factory):
    return run_steps(write(tmp_path_factory.mktemp("first"), OCTOBER), None).folder


def recoded(chosen, status):
    return NOVEMBER.with_columns(status=pl.when(chosen).then(pl.lit(status)).otherwise("status"))


IS_NEW = pl.col("issue_date") > dt.date(2024, 10, 31)
SPOILT = {
    "cut off": (CUT_OFF, r"exposure -[45]\d"),
    "lost deaths": (recoded(DEAD & (ID % 4 == 0), "lapse"), r"exposure .0.0%, events -2\d"),
    "false deaths": (recoded((pl.col("status") == "lapse") & (ID % 5 == 0), "death"), r"events \+"),
    "wrong ages": (NOVEMBER.with_columns(BORN.dt.offset_by("-3y")), r"ages imply \+35"),
    "lost group": (NOVEMBER.filter(sex="F"), r"'M',\) max_change: .* exposure -100"),
    "cents": (NOVEMBER.with_columns(pl.col("amount") * 100), r"amounts \+9900"),
    "new business in cents": (
        NOVEMBER.with_columns(pl.col("amount") * pl.when(IS_NEW).then(100).otherwise(1)),
        r"mean amount in force \+\d\d",
    ),
}


@pytest.mark.parametrize("fault", SPOILT)
def test_a_spoilt_extract_is_held_back_though_the_window_has_moved(tmp_path, first, fault):
    census, told = SPOILT[fault]
    found = held(tmp_path, first, census, study=WINDOW | {"end": "2024-11-30"})
    assert pl.Series([found]).str.contains(told).item(), found


EDITS = {
    "interest": {"valuation": VALUATION | {"interest": 0.01}},
    "file name": {"data": {"path": "november.parquet"}},
    "graduation": {"graduation": {"method": "none"}},
    "groups": {"study": WINDOW | {"by": "product"}},
    "earlier start": {"study": WINDOW | {"start": "2012-01-01"}},
    "no day in common": {"study": WINDOW | {"start": "2024-11-01", "end": "2024-11-30"}},
    "decrement": {"study": WINDOW | {"decrement": "lapse"}, "graduation": {"method": "none"}},
    "population": {"data": {"where": "product = 'level'"}},
}


@pytest.mark.parametrize("edit", EDITS)
def test_an_edit_passes_an_honest_extract_and_holds_back_a_cut_one(tmp_path, first, edit):
    assert held(tmp_path, first, NOVEMBER, **EDITS[edit]) == ""
    assert "max_change" in held(tmp_path, first, CUT_OFF, **EDITS[edit])


@pytest.mark.parametrize("fault", ["lost deaths", "false deaths", "wrong ages"])
def test_new_data_is_judged_under_the_earlier_choice_of_records(tmp_path, first, fault):
    assert "that run's data.where" in held(tmp_path, first, SPOILT[fault][0], **EDITS["population"])


def test_an_edit_may_make_up_for_a_change_in_the_extract(tmp_path, first):
    others = NOVEMBER.with_columns(ID + 10**6, product=pl.lit("group"))
    wider = pl.concat([NOVEMBER, others], how="vertical_relaxed")
    assert held(tmp_path, first, wider, data={"where": "product <> 'group'"}) == ""


def test_a_file_that_is_lost_from_a_folder_is_a_change(tmp_path):
    claims = OCTOBER.filter(DEAD).select("id", death_date="exit_date")
    alive = OCTOBER.with_columns(
        pl.when(~DEAD).then("exit_date"), pl.col("status").cast(str).replace("death", "active")
    )
    for name, rows in {"claims": claims, "policies": POLICIES}.items():
        (tmp_path / name).mkdir()
        for part in (0, 1):
            rows.filter(part == ID % 2).write_csv(tmp_path / name / f"{part}.csv")
    study = {"data": {"deaths": "claims"}, "valuation": VALUATION | {"policies": "policies"}}
    results = run_steps(write(tmp_path, alive, **study), None).folder
    for name in ("claims", "policies"):
        (tmp_path / name / "1.csv").unlink()
    found = held(tmp_path, results, alive, **study)
    assert "events -" in found
    assert "rows still there -50" in found


def test_an_edit_alone_is_the_users_own_doing_unless_it_passes_the_datas_end(tmp_path, first):
    swapped = {"status": {"death": ["lapse"], "lapse": ["death"]}}
    assert held(tmp_path, first, OCTOBER, data=swapped) == ""
    later = WINDOW | {"end": "2024-11-30"}
    assert "data_end" in held(tmp_path, first, OCTOBER, study=later)
    assert "data_end" in held(tmp_path, first, OCTOBER.reverse(), study=later)


@pytest.mark.parametrize(
    ("census", "told"),
    [
        (
            OCTOBER.with_columns(
                birth_date=pl.when(ID % 50 == 0).then(dt.date(1950, 1, 1)).otherwise(BORN)
            ),
            "birth_dates",
        ),
        (OCTOBER.filter(~(DEAD & (pl.col("exit_date").dt.year() < 2022))), "in 2020, 2021,"),
        (OCTOBER.filter(~DEAD), "the lightest mortality"),
        (OCTOBER.filter(~(DEAD & (pl.col("exit_date") < dt.date(2020, 11, 1)))), "November 2020"),
        (extract("2024-06-30"), "data_end"),
    ],
)
def test_a_first_run_is_held_back_by_what_its_extract_shows(tmp_path, census, told):
    assert told in held(tmp_path, tmp_path, census)


@pytest.mark.parametrize("unit", ["1mo", "1y"])
def test_rounded_birth_dates_are_no_default(tmp_path, unit):
    assert held(tmp_path, tmp_path, OCTOBER.with_columns(BORN.dt.truncate(unit))) == ""


def test_late_reports_in_a_small_block_pass(tmp_path):
    delay = pl.Series(np.random.default_rng(0).exponential(60, 4000).astype(int))
    block = WHOLE.head(4000).with_columns(delay=delay)

    def reported(day):
        is_late = DEAD & (pl.col("exit_date") + pl.duration(days="delay") > day)
        return extract(str(day), block.with_columns(pl.when(~is_late).then("exit_date")))

    study = {"study": {"rolling": {"years": 1}, "by": "sex"}, "graduation": {"method": "none"}}
    path = write(tmp_path, reported(dt.date(2024, 1, 31)), **study)
    results = run_steps(path, None, today=dt.date(2024, 2, 1)).folder
    with pytest.raises(NothingChanged):
        run_steps(path, None, today=dt.date(2024, 2, 29), if_changed=True)
    for today in (dt.date(2024, month, 1) for month in (3, 5, 8, 12)):
        census = reported(today - dt.timedelta(days=1))
        assert held(tmp_path, results, census, today=today, **study) == ""


@pytest.mark.parametrize("first_day", [dt.date(2022, 1, 1), dt.date(2022, 3, 1)])
def test_a_shock_lapse_passes_as_the_block_reaches_it(tmp_path, first_day):
    anniversary = pl.col("issue_date").dt.offset_by("10y")
    is_shocked = (ID % 10 < 7) & (pl.col("exit_date") > anniversary).fill_null(True)
    block = WHOLE.filter(pl.col("issue_date").dt.year().is_in([2012, 2013])).with_columns(
        status=pl.when(is_shocked).then(pl.lit("lapse")).otherwise("status"),
        exit_date=pl.when(is_shocked).then(anniversary).otherwise("exit_date"),
    )
    scope = {"rolling": {"years": 3}, "decrement": "lapse"}
    study = {"study": scope, "graduation": {"method": "none"}}
    path = write(tmp_path, extract(str(first_day - dt.timedelta(days=1)), block), **study)
    results = run_steps(path, None, today=first_day).folder
    later = extract("2022-12-31", block)
    assert held(tmp_path, results, later, today=dt.date(2023, 1, 1), **study) == ""


def test_a_long_delay_that_the_study_measures_is_allowed_for(tmp_path):
    block = ml.simulate_census(100_000).with_columns(
        delay=np.random.default_rng(0).exponential(240, 100_000).astype(int)
    )
    block = block.with_columns(
        reported_date=pl.when(DEAD).then(pl.col("exit_date") + pl.duration(days="delay"))
    )

    def at(day):
        is_late = (pl.col("reported_date") > day).fill_null(False)
        known = block.with_columns(pl.when(~is_late).then(pl.col("exit_date", "reported_date")))
        scope = {"start": "2021-07-01", "end": day, "late_reporting": True}
        sections = {"study": scope, "data": {"extract_date": day}, "graduation": {"method": "none"}}
        return extract(str(day), known), sections

    census, sections = at(dt.date(2023, 6, 30))
    results = run_steps(write(tmp_path, census, **sections), None).folder
    census, sections = at(dt.date(2024, 6, 30))
    assert held(tmp_path, results, census, **sections) == ""
    assert "events -" in held(tmp_path, results, census.filter(~DEAD | (ID % 2 == 0)), **sections)


def test_a_file_to_value_is_held_back_if_cut_or_rescaled(tmp_path, first):
    assert "rows still there -50" in held(tmp_path, first, OCTOBER, POLICIES.head(100))
    assert "+9900" in held(tmp_path, first, OCTOBER, POLICIES.with_columns(pl.col("amount") * 100))


BOOK = POLICIES.select(
    "id", size=pl.col("amount") * 1.0, kind=pl.lit("term"), clock=1.0, years_left=9.0
)
A_YEAR_ON = BOOK.with_columns(pl.col("size") * 1.12, clock=2.0)


@pytest.mark.parametrize(
    ("before", "now", "is_held"),
    [
        (BOOK, pl.concat([BOOK, BOOK.with_columns(ID + 200, pl.col("size") * 5)]), False),
        (BOOK, A_YEAR_ON.filter(ID % 5 > 0), False),
        (BOOK.with_columns(years_left=ID / 100), A_YEAR_ON.tail(100), False),
        (BOOK, BOOK.with_columns(ID.reverse()), False),
        (BOOK, A_YEAR_ON.head(160), True),
        (BOOK, BOOK.filter(ID % 3 > 0), True),
        (BOOK, BOOK.with_columns(pl.col("size") * 1.2), True),
        (BOOK.head(1), BOOK.head(1).with_columns(pl.col("size") / 12), True),
        (BOOK, BOOK.with_columns(ID + 200, pl.col("size") / 1000), True),
    ],
    ids=[
        "new business",
        "a year's lapses and indexation",
        "maturities",
        "renumbered",
        "cut off a year on",
        "a third lost at once",
        "another currency",
        "monthly for yearly",
        "new ids in thousands",
    ],
)
def test_a_file_to_value_is_compared_like_with_like(before, now, is_held):
    assert any(each.exceeds(0.1) for each in in_force_changes(before, now, 0.1)) == is_held


@pytest.mark.parametrize("lost", [".latest", "warehouse.duckdb"])
def test_a_lost_marker_or_warehouse_leaves_the_guard_on(tmp_path, first, lost):
    results = shutil.copytree(first, tmp_path / "copy")
    (results / lost).unlink()
    assert "Since run 1" in held(tmp_path, results, CUT_OFF)


@pytest.mark.parametrize("file", ["run.json", "ledger.parquet", "valuation_outline.parquet"])
def test_a_damaged_baseline_is_named(tmp_path, first, file):
    results = shutil.copytree(first, tmp_path / "copy")
    (results / "runs/1" / file).write_bytes(b"PAR1")
    assert f"{file} is missing or damaged" in held(tmp_path, results, NOVEMBER)


def test_what_is_held_back_can_be_accepted_and_stays_accepted(tmp_path, first):
    results = shutil.copytree(first, tmp_path / "results/test")
    default = pl.when(ID % 50 == 0).then(dt.date(1950, 1, 1)).otherwise(BORN)
    spoilt = CUT_OFF.with_columns(birth_date=default)
    table = query(results, "FROM life_table")
    with pytest.raises(ml.ValidationFailedError, match=r"(?s)birth_dates.*max_change"):
        run_steps(write(tmp_path, spoilt), None)
    assert query(results, "FROM life_table").equals(table)
    accepted = run_steps(tmp_path / "study.toml", None, accept_change=True)
    assert accepted.sql("FROM runs")["accepted_change"].to_list() == [False, False, True]
    assert held(tmp_path, results, spoilt.reverse()) == ""
    (results / "runs/3/ledger.parquet").write_bytes(b"")
    assert "Since run 1" in held(tmp_path, results, spoilt)


def test_grouped_data_may_gain_a_year_but_not_lose_one(tmp_path):
    def years(*scales):
        return pl.concat(gompertz_cells(each, year=2020 + n) for n, each in enumerate(scales))

    results = run_steps(write(tmp_path, years(1, 1), study={}), None).folder
    assert held(tmp_path, results, years(1, 1, 1.1), study={}) == ""
    assert "exposure -50.0%" in held(tmp_path, results, years(1), study={})
    assert "level of the rates -3" in held(tmp_path, results, years(1, 1, 0.01), study={})


@pytest.mark.parametrize(
    ("options", "today", "window"),
    [
        ({"years": 5, "lag_months": 3}, "2025-04-01", ("2020-01-01", "2024-12-31")),
        ({"months": 18}, "2024-03-31", ("2022-09-01", "2024-02-29")),
    ],
)
def test_the_dates_of_a_rolling_window(options, today, window):
    assert tuple(map(str, Rolling(**options).window(dt.date.fromisoformat(today)))) == window
