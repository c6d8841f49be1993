"""The SQL against a count made one day at a time, on awkward dates."""

import calendar
import datetime as dt
from collections import Counter, defaultdict
from functools import cache

import polars as pl
import pytest
from hypothesis import assume, given, settings
from hypothesis import strategies as st
from support import expose

DAY = dt.timedelta(days=1)
AWKWARD = [(1, 1), (2, 27), (2, 28), (2, 29), (3, 1), (3, 2), (7, 2), (12, 31)]
MEASURES = ["events", "central_exposure", "initial_exposure"]


@cache
def on(year, month, day):
    return dt.date(year, month, min(day, calendar.monthrange(year, month)[1]))


def dates(*years):
    return st.builds(lambda y, md: on(y, *md), st.sampled_from(years), st.sampled_from(AWKWARD))


@cache
def year_holding(origin, day):
    """The number, first day and end of the year from `origin` that holds `day`."""
    years = day.year - origin.year
    years -= on(day.year, origin.month, origin.day) > day
    first, end = (on(origin.year + years + n, origin.month, origin.day) for n in (0, 1))
    return years, first, end


@st.composite
def policies(draw):
    # 1900 is no leap year, and 1896 and 1904 are.
    issue, entry, exit = sorted(
        draw(st.tuples(*[dates(1895, 1896, 1897, 1899, 1900, 1901, 1904)] * 3))
    )
    status = draw(st.sampled_from(["active", "death", "lapse"]))
    return {
        "birth_date": draw(dates(1851, 1852)),
        "issue_age": draw(st.integers(40, 41)),
        "issue_date": issue,
        "entry_date": draw(st.sampled_from([issue, entry])),
        "exit_date": None if status == "active" and draw(st.booleans()) else exit,
        "status": status,
        "amount": draw(st.sampled_from([0.0, 1.5, 700.0])),
        "plan": draw(st.sampled_from("ab")),
    }


@st.composite
def scopes(draw):
    return {
        "start": draw(dates(1895, 1896, 1899)),
        "end": draw(dates(1900, 1901, 1904)),
        "exclude_years": draw(st.sampled_from([[], [], [1897], [1896, 1901]])),
        "exclude": draw(
            st.lists(st.tuples(*[dates(1896, 1897, 1900)] * 2).map(sorted), max_size=2)
        ),
        "age": draw(st.sampled_from(["birthday", "policy"])),
        "policy_years": draw(st.booleans()),
        "decrement": draw(st.sampled_from(["death", "death", "lapse"])),
        "count_exit_day": draw(st.booleans()),
        "method": draw(st.sampled_from(["exact", "distributed"])),
        "factors": ["plan"],
    }


def count_by_day(census, scope):
    cells, kept = defaultdict(Counter), set()
    by_birthday, lapses = scope["age"] == "birthday", scope["decrement"] == "lapse"
    cut = scope["policy_years"] or lapses or not by_birthday

    def is_studied(day):
        in_a_gap = any(first <= day <= last for first, last in scope["exclude"])
        return not in_a_gap and day.year not in scope["exclude_years"]

    for number, row in enumerate(census):
        issue, exit = row["issue_date"], row["exit_date"]
        origin, base = (row["birth_date"], 0) if by_birthday else (issue, row["issue_age"])
        first = max(row["entry_date"], scope["start"])
        gone = exit + DAY * scope["count_exit_day"] if exit else dt.date.max
        additions = []
        day = first
        while day < gone and day <= scope["end"]:
            _, opens, closes = year_holding(origin, day)
            additions += [(day, name, DAY / (closes - opens)) for name in MEASURES[1:]]
            day += DAY
        if row["status"] == scope["decrement"]:
            years = [year_holding(clock, exit) for clock in (origin, issue)]
            day = exit - DAY * (lapses and any(n > 0 and opens == exit for n, opens, _ in years))
            _, opens, closes = year_holding(issue if lapses else origin, day)
            counts = first <= day <= scope["end"]
            additions += [(day, "events", 1)] * counts
            if scope["method"] == "distributed":
                tail = (gone + n * DAY for n in range((closes - gone).days))
                share = DAY / (closes - opens)
                days = [day for day in tail if first <= day <= scope["end"]]
                # A tail's cell is that of its first day in each calendar year and stretch.
                cell_day = None
                for day in days:
                    if not cell_day or day.year > cell_day.year or not is_studied(day - DAY):
                        cell_day = day
                    additions += [(cell_day, "initial_exposure", share)] * is_studied(day)
            elif counts:
                additions += [(day, "initial_exposure", max((closes - gone) / (closes - opens), 0))]
        for day, name, value in additions:
            if is_studied(day):
                kept.add(number)
                policy_year = year_holding(issue, day)[0] + 1 if cut else None
                cell = cells[
                    row["plan"], base + year_holding(origin, day)[0], policy_year, day.year
                ]
                cell[name] += value
                cell[f"{name}_amount"] += value * row["amount"]
                cell[f"{name}_amount_squared"] += value * row["amount"] ** 2
    return cells, len(kept)


@settings(max_examples=80)
@given(st.lists(policies(), min_size=1, max_size=8), scopes())
def test_cells_equal_a_count_by_day(census, scope):
    expected, kept = count_by_day(census, scope)
    assume(kept)
    frame = pl.DataFrame(census, schema_overrides={"exit_date": pl.Date}).with_row_index("id")
    exposed = expose(frame, **scope)

    assert (exposed.counts.kept, exposed.counts.outside) == (kept, len(census) - kept)
    found = {row[:4]: row[4:] for row in exposed.cells.rows()}
    assert found.keys() == expected.keys()
    for key, values in found.items():
        wanted = [expected[key][name] for name in exposed.cells.columns[4:]]
        assert values == pytest.approx(wanted, rel=1e-10, abs=1e-9)

    # The event table holds the same events and time, plus half a day for an event on entry.
    moves = exposed.moves
    lived = (moves["age"] * (moves["exits"] - moves["entries"])).sum()
    assert moves["events"].sum() == exposed.total("events")
    assert -1e-9 < lived - exposed.total("central_exposure") < moves["events"].sum() / 730 + 1e-9
