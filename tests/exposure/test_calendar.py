"""The quick date arithmetic, against the plain and against Python's own dates."""

import datetime as dt

import pytest

from mortalitylab.warehouse.connections import workspace
from mortalitylab.warehouse.statements import run_file


@pytest.mark.parametrize("basis", ["last", "nearest"])
def test_whole_ages_are_those_of_the_calendar_around_every_birthday_and_half_birthday(basis):
    # Births round each leap day and the centuries, with and without one.
    query = """
        WITH pairs AS (
            SELECT
                make_date(year, 2, 26) + later::INTEGER AS birth,
                birth + greatest(round(halves * 182.62) + off, 0)::INTEGER AS day
            FROM unnest([1896, 1897, 1899, 1900, 1903, 1999, 2000, 2096]) AS y(year),
                range(5) AS l(later), range(261) AS h(halves), range(-7, 8) AS o(off)
        )
        SELECT count(*), count(*) FILTER (
            whole_age(birth, day, $basis) <> age_on_basis(exact_years(birth, day), $basis)
        )
        FROM pairs
    """
    with workspace() as connection:
        assert connection.execute(query, {"basis": basis}).fetchall() == [(156_600, 0)]


def test_the_table_of_days_places_each_anniversary():
    with workspace() as connection:
        connection.execute(
            "CREATE VIEW kept AS SELECT DATE '1899-12-01' AS age_origin, age_origin AS "
            "policy_origin, age_origin AS observed_from, DATE '1905-01-01' AS observed_until"
        )
        run_file(connection, "exposure/days")
        days = connection.sql("FROM days").pl().rows(named=True)
    assert len(days) == (dt.date(1905, 1, 2) - dt.date(1898, 11, 30)).days + 1
    for row in days:
        day, code = row["day"], row["anniversary_code"]
        for year, leap in ((2023, 0), (2024, 1)):
            falls_on = day.replace(year, day=min(day.day, 28 + leap) if day.month == 2 else day.day)
            assert dt.date(year, 1, 1) + dt.timedelta(code // 2 + code % 2 * leap) == falls_on
            march = dt.date(year - day.year + row["march_year"], 3, 1)
            assert march + dt.timedelta(row["days_from_march"]) == falls_on
