"""Deaths that have happened and are not yet reported: the triangle, and the share that is in."""

import datetime as dt

import numpy as np
import polars as pl

from mortalitylab.diagnostics import Diagnostics
from mortalitylab.errors import InputError
from mortalitylab.estimation.delays import shares_reported
from mortalitylab.exposure.windows import within_windows
from mortalitylab.ingest.parsing.fields import label_columns
from mortalitylab.ingest.records.read import Records
from mortalitylab.warehouse.statements import Connection, fetch_frame, leading, run_file

_FEWEST_DEATHS = 20
_DAILY_UP_TO = dt.timedelta(days=180)  # a longer history of reports is counted in months
_MOST_MONTHS = 120
_DEVELOPED = 0.98
_UNDATED = 0.1
_DAY = dt.timedelta(days=1)

_FROM_FILE = """UNION ALL SELECT {life}, died_at, reported.reported_date, NULL, false
    FROM reported INNER JOIN staged ON staged.{key} = reported.key WHERE reported.fault IS NULL"""


def late_reports(
    connection: Connection, records: Records, extracted: dt.date | None, diagnostics: Diagnostics
) -> dict[str, pl.DataFrame]:
    """Estimate the share of deaths that has been reported so far.

    Parameters
    ----------
    connection
        The workspace that holds the records.
    records
        The study's records, as `read_records` gives them.
    extracted
        The day on which the extract was taken; None for snapshots.
    diagnostics
        Where warnings and notes go.

    Returns
    -------
    dict of polars.DataFrame
        `delays` is the triangle: the `first_day` and `last_day` of a period of death, `lag`,
        `events`, and the `share_reported` by that lag. `reported` has each period's share by now.
        `reported_by_year` has each group's share in each calendar year, weighted by its exposure.
        If the delay cannot be estimated, there is a warning and the result is empty.
    """
    reports, snapshots = _reports(connection, records)
    if reports["reported_date"].count() or not snapshots:
        extracted = extracted or snapshots[-1]
        reports = _dated(reports, extracted, diagnostics)
        ends = _period_ends(min(reports["died"], default=extracted), extracted)
    else:
        # Of a death before the first snapshot, nothing says when it was reported.
        reports, ends = reports.with_columns(reported_date="snapshot"), snapshots
    reports = reports.drop_nulls("reported_date").filter(
        pl.col("died").is_between(ends[0], ends[-1], "right")
    )
    size, deaths = len(ends) - 1, reports["deaths"].sum()
    if deaths < _FEWEST_DEATHS or size < 2:
        diagnostics.warn(
            "delay_not_estimated",
            f"The delay in reporting cannot be estimated, so no late deaths are allowed for: "
            f"{deaths:,.0f} deaths have a date of report, over {size} periods. It needs "
            f"{_FEWEST_DEATHS} deaths with a reported_date, or three snapshots. Otherwise set "
            "an earlier study.end.",
        )
        return {}

    days = pl.Series(ends)
    period, reported = (
        days.search_sorted(reports[name]).cast(pl.Int64).to_numpy() - 1
        for name in ("died", "reported_date")
    )
    triangle = np.zeros((size, size))
    np.add.at(triangle, (period, np.maximum(reported - period, 0)), reports["deaths"].to_numpy())
    shares = shares_reported(triangle)
    periods = pl.DataFrame({"first_day": days[:-1] + _DAY, "last_day": days[1:]})
    rows, lags = np.nonzero(np.add.outer(np.arange(size), np.arange(size)) < size)
    seen = lags <= np.flatnonzero(triangle.any(axis=0))[-1]
    rows, lags = rows[seen], lags[seen]
    delays = periods[rows].with_columns(
        lag=lags, events=triangle[rows, lags], share_reported=shares[lags]
    )
    periods = periods.with_columns(share_reported=shares[::-1].copy())
    _warn_of_limits(periods, records.scope.end or ends[-1], diagnostics)
    return {
        "delays": delays,
        "reported": periods,
        "reported_by_year": _by_year(connection, records, periods),
    }


def _reports(connection: Connection, records: Records) -> tuple[pl.DataFrame, list[dt.date]]:
    """The deaths by their dates, and the dates of any snapshots."""
    shape = records.shape
    has_snapshots = any(field.staged_as == "snapshot_date" for field in shape.fields)
    life = "coalesce('life ' || life_id, id::VARCHAR)" if shape.has_lives else "id::VARCHAR"
    key = _key_of_deaths_file(connection, shape.has_lives)
    reports = run_file(
        connection,
        "exposure/death_reports",
        {"decrement": records.scope.decrement},
        life=life,
        snapshot="if(own_exit IS NULL, NULL, snapshot_date)" if has_snapshots else "NULL::DATE",
        from_file=_FROM_FILE.format(life=life, key=key) if key else "",
    )
    if not has_snapshots:
        return reports, []
    dates = fetch_frame(connection, "SELECT snapshot_date FROM snapshots ORDER BY 1")
    return reports, dates.to_series().to_list()


def _key_of_deaths_file(connection: Connection, has_lives: bool) -> str | None:
    """The column of the census that a file of deaths joins by, if there is such a file."""
    if fetch_frame(connection, "FROM duckdb_tables() WHERE table_name = 'reported'").is_empty():
        return None
    matches = "SELECT count(*) FROM reported WHERE key IN (SELECT {} FROM staged)"
    keys = ("id", "life_id") if has_lives else ("id",)
    return max(keys, key=lambda key: fetch_frame(connection, matches.format(key)).item())


def _dated(reports: pl.DataFrame, extracted: dt.date, diagnostics: Diagnostics) -> pl.DataFrame:
    """The deaths whose delay is known."""
    if later := reports.filter(pl.col("reported_date") > extracted)["deaths"].sum():
        raise InputError(
            f"{later:,.0f} deaths have a reported_date after data.extract_date, {extracted}. "
            "Set data.extract_date to the day on which this extract was taken."
        )
    dated = reports.filter(pl.col("reported_date") >= pl.col("died"))
    total = float(reports["deaths"].sum())
    if dated.height and (undated := total - float(dated["deaths"].sum())):
        say = diagnostics.warn if undated > _UNDATED * total else diagnostics.note
        say(
            "delays_unknown",
            f"Of {total:,.0f} deaths, {undated:,.0f} have a reported_date that is blank or before "
            "the death. They count as deaths, and the delay is estimated from the others.",
        )
    return dated


def _period_ends(first: dt.date, extracted: dt.date) -> list[dt.date]:
    """Counted back from the extract, so that the last period of reports is whole."""
    if extracted - first <= _DAILY_UP_TO:
        return pl.date_range(first - _DAY, extracted, eager=True).to_list()
    months = min(
        12 * (extracted.year - first.year) + extracted.month - first.month + 2, _MOST_MONTHS
    )
    back = pl.format("-{}mo", pl.int_range(months, -1, -1))
    ends = pl.select(pl.lit(extracted + _DAY).dt.offset_by(back) - _DAY).to_series()
    return ends[max(int((ends < first).sum()) - 1, 0) :].to_list()


def _warn_of_limits(periods: pl.DataFrame, end: dt.date, diagnostics: Diagnostics) -> None:
    blind = periods.filter(pl.col("share_reported") == 0, pl.col("first_day") <= end)
    if blind.height:
        diagnostics.warn(
            "delay_not_estimated",
            f"Deaths from {blind['first_day'][0]} on cannot be estimated, since none has ever been "
            "reported so soon. That exposure is given no weight; set study.end before it.",
        )
    if periods["share_reported"][(periods.height - 1) // 2 - (periods.height > 2)] < _DEVELOPED:
        diagnostics.warn(
            "delay_outlasts_data",
            "Deaths are still being reported after half the time that the data covers. Longer "
            "delays cannot be estimated, so the allowance for late deaths may be too small.",
        )


def _by_year(connection: Connection, records: Records, periods: pl.DataFrame) -> pl.DataFrame:
    by = label_columns(len(records.scope.by))
    studied = within_windows("kept", records.scope)
    changes = run_file(connection, "exposure/in_force_by_day", labels=leading(by), studied=studied)
    # The share is level within a period and a year, so their first days cut the time observed too.
    years = range(changes["day"].dt.year().min() or 1, (records.scope.end or dt.date.min).year + 1)  # type: ignore[arg-type]
    cuts = pl.DataFrame({"day": [*periods["first_day"], *(dt.date(y, 1, 1) for y in years)]})
    if by:
        cuts = changes.select(by).unique().join(cuts, how="cross")
    day = pl.col("day")
    observed = pl.col("change").fill_null(0).cum_sum() * (day.shift(-1) - day).dt.total_days()
    place = (pl.lit(periods["last_day"]).search_sorted(day)).clip(upper_bound=periods.height - 1)
    days = pl.col("days")
    return (
        pl.concat([changes, cuts], how="diagonal")
        .sort(*by, "day")
        .with_columns(
            days=observed.over(by) if by else observed,
            share=pl.lit(periods["share_reported"]).gather(place),
        )
        .filter(days > 0)
        .group_by(*by, year=day.dt.year())
        .agg(share_reported=(days * pl.col("share")).sum() / days.sum())
    )
