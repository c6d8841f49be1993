"""Duplicates, transactions and claims, against a count made one day at a time."""

import datetime as dt
import random
from collections import Counter

import polars as pl
import pytest
from polars.testing import assert_frame_equal
from support import expose, write_study

from mortalitylab.errors import InputError
from mortalitylab.ingest.partitions import parts
from mortalitylab.ingest.sources.lookup import Sources
from mortalitylab.study.config.study import read_study
from mortalitylab.study.steps.exposure import exposure
from mortalitylab.study.steps.ingest import ingest
from mortalitylab.warehouse.connections import workspace

DAY = dt.timedelta(days=1)
START, END = dt.date(2019, 1, 1), dt.date(2021, 12, 31)
GAP = (dt.date(2020, 3, 1), dt.date(2020, 9, 30))
RULES = {
    "derive": {"amount": "least(face // 1, if(kind = 'TERM', 300, 0))"},
    "bands": {"size": {"column": "face", "from": [0, 200]}},
    "duplicates": "merge",
    "transactions": "changes.csv",
    "deaths": "claims.csv",
}
HEADER = "id,issue_date,issue_age,exit_date,status,amount\n"


def simulate(policies):
    """Live each policy day by day, writing a system's files and counting the truth."""
    draw = random.Random(5)
    census, changes, claims, truth = [], [], [], Counter()
    for number in range(policies):
        issue = START + draw.randrange(-400, 700) * DAY
        face = draw.choice([100, 250, 900])
        row = {"id": number, "issue_date": issue, "birth_date": dt.date(1950, 1, 1), "face": face}
        exit, day, lapsed = {"exit_date": None, "status": "active"}, issue, None
        grace = []  # the days since a lapse, which count only if a death ends them

        def count(day, what, value=1, face=None):
            if START <= day <= END and not GAP[0] <= day <= GAP[1]:
                truth["200+" if face >= 200 else "0-199", day.year, what] += value

        def expose_day(day, face):
            length = 366 if day.year == 2020 else 365
            count(day, "central_exposure", 1 / length, face)
            count(day, "central_exposure_amount", min(face, 300) / length, face)

        while day <= END:
            chance = draw.random() if day > issue else 1
            if chance < (0.01 if lapsed else 0.0005):
                is_covered = not lapsed or (day - lapsed).days <= 31
                paid, source = face, draw.choice(["census", "changes", "claims"])
                if source == "changes":
                    changes.append((number, day, "death", None))
                elif source == "claims":
                    claims.append((number, day, paid := face // 2))
                elif is_covered and exit["status"] == "active":
                    exit = {"exit_date": day, "status": "death"}
                else:
                    claims.append((number, day, paid))
                if is_covered:
                    for each in grace:
                        expose_day(each, face)
                    count(day, "events", 1, face)
                    count(day, "events_amount", min(paid, 300), face)
                break
            if lapsed and chance < 0.03:
                lapsed, grace = None, []
                changes.append((number, day, "Reinstated", None))
            elif not lapsed and chance < 0.002:
                lapsed = day
                if exit["status"] == "active" and draw.random() < 0.5:
                    exit = {"exit_date": day, "status": "lapse"}
                else:
                    changes.append((number, day, "lapse", None))
            elif not lapsed and chance < 0.004:
                changes.append((number, day, None, face := draw.choice([50, 150, 250, 900])))
            grace.append(day) if lapsed else expose_day(day, face)
            day += DAY
        census += [row | exit] * draw.choice([1, 1, 2])
        if draw.random() < 0.2:  # an older extract's row, which ends sooner
            census.append(row | {"exit_date": issue + DAY, "status": "active"})
    draw.shuffle(changes)
    files = {
        "changes.csv": pl.DataFrame(changes, ["id", "date", "status", "amount"], orient="row"),
        "claims.csv": pl.DataFrame(claims, ["id", "death_date", "amount_paid"], orient="row"),
    }
    return (
        pl.DataFrame(census, infer_schema_length=None).with_columns(kind=pl.lit("Term")),
        files,
        truth,
    )


@pytest.fixture(scope="module")
def block(tmp_path_factory):
    folder = tmp_path_factory.mktemp("rules")
    census, files, truth = simulate(250)
    for name, rows in {"census.csv": census, **files}.items():
        rows.write_csv(folder / name)
    census.write_parquet(folder / "census.parquet")
    return folder, census, truth


def counted(folder, path, resources=None):
    scope = {"start": START, "end": END, "exclude": [GAP], "by": ["size"]}
    data = {"path": path, **RULES}
    study = read_study(write_study(folder, data=data, study=scope, resources=resources or {}))
    with workspace() as connection:
        divided = parts.Partitions(connection, study.resources)
        records = ingest(study.data, study.study, Sources(folder), divided)
        return exposure(records, with_stays=False)


@pytest.fixture(scope="module")
def whole(block):
    return counted(block[0], "census.parquet")


def test_every_rule_at_once_equals_a_count_by_day(block, whole):
    _, census, truth = block
    names = ["events", "events_amount", "central_exposure", "central_exposure_amount"]
    sums = (
        whole.cells.group_by("label_0", "year")
        .agg(pl.sum(names))
        .unpivot(index=["label_0", "year"])
    )
    found = {row[:3]: row[3] for row in sums.rows() if row[3]}
    assert found == pytest.approx(dict(truth), rel=1e-10)
    counts = whole.facts.counts
    assert (counts.read, counts.rejected) == (census.height, 0)
    rules = dict(whole.frames["reconciliation"]["code", "number"].rows())
    assert rules["repeats_merged"] + rules["periods_joined"] == census.height - 250
    assert min(rules[code] for code in ("reinstatements", "claims_in_grace", "lapses_in_grace")) > 0
    moves = whole.frames["moves"]
    assert moves["events"].sum() == whole.cells["events"].sum()


@pytest.mark.parametrize("path", ["census.csv", "census.parquet"])
def test_a_run_in_parts_gives_the_same(block, whole, monkeypatch, path):
    monkeypatch.setattr(parts, "PART_ROWS", 200)
    divided = counted(block[0], path, {"memory": "1GB"})
    assert_frame_equal(divided.cells, whole.cells, rel_tol=1e-12)
    assert_frame_equal(divided.frames["reconciliation"], whole.frames["reconciliation"])
    assert divided.facts.counts == whole.facts.counts


def beside(census, scope=None, data=None, **files):
    frames = {name: pl.read_csv(text.encode(), infer_schema=False) for name, text in files.items()}
    data = {name: name for name in files} | (data or {})
    return expose(census, data, frames, **{"end": dt.date(2016, 12, 31), **(scope or {})})


def periods(found):
    rows = found.records.sort("id", "entry_date")
    begins = pl.coalesce("entry_date", "issue_date").cast(str)
    return rows.select("id", begins, pl.col("exit_date").cast(str), "status", "amount").rows()


def test_merging_keeps_a_death_and_rejects_rows_that_disagree():
    found = beside(
        f"""{HEADER}1,2010-01-01,60,2014-05-01,death,100
1,2012-01-01,62,2016-01-01,active,100
2,2010-01-01,60,2014-05-01,death,100
2,2010-01-01,60,2014-05-01,active,100
3,2010-01-01,60,,active,100
3,2011-01-01,61,,active,200
4,2010-01-01,60,2012-01-01,lapse,100
4,2012-01-01,62,,active,200
""",
        data={"duplicates": "merge"},
    )
    assert periods(found) == [
        ("1", "2010-01-01", "2014-05-01", "death", 100),
        ("2", "2010-01-01", "2014-05-01", "death", 100),
        ("4", "2010-01-01", "2012-01-01", "lapse", 100),
        ("4", "2012-01-01", None, "active", 200),
    ]
    assert found.records.filter(id="1")["issue_age"].item() == 60
    assert found.rejects["line", "code"].rows() == [(n, "duplicates_disagree") for n in (6, 7)]
    assert found.counts.read == 8


def test_spells_are_merged():
    spells = "id,entry_age,exit_age,status\na,60,65,0\na,63,70,1\na,63,70,1\nb,60,61,0\n"
    found = expose(spells, {"duplicates": "merge"})
    assert (found.total("events"), found.total("central_exposure")) == (1, 11)


CLAIMED = f"""{HEADER}1,2010-01-01,60,2016-05-01,death,100
2,2010-01-01,60,2016-05-01,death,100
3,2010-01-01,60,2016-05-01,lapse,100
4,2010-01-01,60,,active,100
"""


def test_claims_are_reconciled_both_ways():
    claims = "id,death_date,amount\n1,2016-05-01,50\n3,2016-05-11,100\n9,2016-01-01,5\n"
    found = beside(CLAIMED, deaths=claims)
    assert (found.total("events"), found.total("events_amount")) == (3, 250)
    in_grace, no_death, no_claim = found.warnings
    assert "data.grace_days" in in_grace
    assert "(id 9)" in no_death
    assert "line 3 (id 2)" in no_claim


def test_a_bare_list_of_deaths_has_a_grace_period_only_if_asked():
    deaths = "id,death_date\n1,2016-05-01\n2,2016-05-01\n3,2016-05-11\n"
    found = beside(CLAIMED, deaths=deaths)
    assert found.total("events") == 2
    assert "10 days after its lapse" in found.warnings[0]
    assert beside(CLAIMED, data={"grace_days": 10}, deaths=deaths).total("events") == 3


@pytest.mark.parametrize(
    ("payments", "paid"),
    [("50 50", 100), ("100 100", 100), ("30 40", 70), ("TBC", 100), ("90 -90 80", 100), ("0", 0)],
)
def test_a_claims_payments_never_lose_its_death(payments, paid):
    lines = "".join(f"4,2016-05-01,{each}\n" for each in payments.split())
    census = f"{HEADER}4,2010-01-01,60,,active,100\n"
    found = beside(census, deaths=f"id,death_date,amount\n{lines}")
    assert (found.total("events"), found.total("events_amount")) == (1, paid)
    assert len(found.warnings) == (payments not in ("30 40", "0"))


def test_a_lump_sum_is_not_taken_for_the_amount_of_a_pension():
    census = HEADER + "".join(f"{id},2010-01-01,60,,active,100\n" for id in range(6))
    claims = "id,death_date,amount\n" + "".join(f"{id},2016-05-01,500\n" for id in range(6))
    found = beside(census, deaths=claims)
    assert (found.total("events_amount"), len(found.warnings)) == (600, 1)
    named = {"deaths": {"path": "deaths", "columns": {"amount_paid": "amount"}}}
    found = beside(census, data=named, deaths=claims)
    assert (found.total("events_amount"), len(found.warnings)) == (3000, 0)


def test_transactions_give_a_grace_period_to_a_claim_that_is_not_yet_paid():
    changes, claims = "id,date,amount\n4,2012-01-01,5\n", "id,death_date,amount\n3,2016-05-11,\n"
    assert beside(CLAIMED, transactions=changes, deaths=claims).total("events") == 3


def test_a_census_that_already_has_the_changed_amounts_is_noticed():
    changes = "id,date,amount\n4,2012-01-01,100\n"
    [warning] = beside(CLAIMED, transactions=changes).warnings
    assert "already has the last amount" in warning
    assert not beside(CLAIMED, transactions=f"{changes}4,2010-01-01,60\n").warnings


def test_merging_does_not_undo_a_lapse_in_silence():
    found = beside(f"{CLAIMED}3,2010-01-01,60,,active,100\n", data={"duplicates": "merge"})
    [warning] = found.warnings
    assert "Exits set aside" in warning


def test_a_payment_on_a_life_is_shared_by_its_policies():
    census = f"life_id,{HEADER}a,1,2010-01-01,60,,active,100\na,2,2010-01-01,60,,active,300\n"
    found = beside(census, deaths="life_id,death_date,amount_paid\na,2015-01-01,200\n")
    assert found.records.sort("id")["amount_paid"].to_list() == [50, 150]
    assert (found.total("events"), found.total("events_amount")) == (1, 200)


def test_a_lapse_on_an_anniversary_keeps_its_amount_and_a_cut_adds_no_exit_day():
    changes = "id,date,status,amount\n1,2016-01-01,,0\n1,2016-01-01,lapse,\n1,2015-07-01,,200\n"
    scope = {"decrement": "lapse", "count_exit_day": True}
    found = beside(f"{HEADER}1,2015-01-01,60,,active,100\n", scope, transactions=changes)
    assert found.by("policy_year", "events_amount") == {1: 200, 2: 0}
    assert found.total("central_exposure") == pytest.approx(1 + 1 / 366)


def test_transactions_that_cannot_be_applied_are_never_silent():
    changes = """id,date,status,amount
1,2012-01-01,lapse,
2,2017-01-01,reinstated,
3,someday,,5
4,2011-01-01,,50
4,2009-01-01,,70
7,2012-01-01,,5
4,2013-01-01,,
"""
    found = beside(CLAIMED, transactions=changes)
    assert found.rejects["id", "code"].rows() == [
        ("1", "death_after_an_exit"),
        ("3", "unreadable_in_the_transactions"),
    ]
    assert "not applied: 5." in found.warnings[0]
    assert (found.counts.read, found.counts.kept) == (4, 2)
    with pytest.raises(InputError, match="line 1: the status 'paid up' is not mapped"):
        beside(CLAIMED, transactions="id,date,status\n1,2012-01-01,paid up\n")


def test_snapshots_take_repeats_transactions_and_payments():
    rows = [
        f"{day},{id},2010-01-01,60,,active,100\n"
        for day in ("2014-01-01", "2015-01-01", "2016-01-01")
        for id in "112"
    ]
    found = beside(
        f"at,{HEADER}{''.join(rows[:-1])}",
        {"end": dt.date(2015, 12, 31)},
        {"snapshot_date": "at", "duplicates": "merge"},
        transactions="id,date,status,amount\n1,2014-03-01,lapse,\n1,2014-06-01,active,70\n",
        deaths="id,death_date,amount\n2,2015-04-01,40\n",
    )
    assert periods(found) == [
        ("1", "2014-01-01", "2014-03-01", "lapse", 100),
        ("1", "2014-06-01", "2015-01-01", "active", 70),
        ("1", "2015-01-01", "2016-01-01", "active", 100),
        ("2", "2014-01-01", "2015-01-01", "active", 100),
        ("2", "2015-01-01", "2015-04-01", "death", 100),
    ]
    assert (found.total("events_amount"), found.counts.read) == (40, 8)
