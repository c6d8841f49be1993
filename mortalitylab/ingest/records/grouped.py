"""What grouped data needs once it is staged: settling its bands, and leaving some rows out."""

from dataclasses import replace

from mortalitylab.diagnostics import Diagnostics
from mortalitylab.errors import InputError
from mortalitylab.ingest.options import DataOptions, Scope
from mortalitylab.ingest.parsing.fields import Layout, label_columns
from mortalitylab.ingest.records.kinds import Shape
from mortalitylab.ingest.records.subtotals import find_subtotals
from mortalitylab.warehouse.statements import Connection, fetch_frame, leading

_CLOCKS = ("age", "issue_age", "policy_year")
_IN_STUDY = "selected AND fault IS NULL AND observed"
_TOO_OLD_TO_MATTER = 110  # an open group from this age is counted at its first age
_MANY_EVENTS = 0.05  # as a share of all


def is_by_policy_year(shape: Shape, scope: Scope) -> bool:
    """Whether the study's rates are by policy year, so that its ages only describe them."""
    return shape.policy_years and scope.decrement != "death"


def record_columns(shape: Shape) -> str:
    """List the columns of the table `records` for grouped data, as SQL."""
    more = [*["issue_age"] * shape.has_issue_ages, *(f"{clock}_to" for clock in shape.bands)]
    more += ["deaths_amount", "exposure_amount"] * shape.has_amounts
    return ", ".join(["age", "policy_year", "year", "deaths", "exposure", *more])


def settle_rows(
    connection: Connection,
    layout: Layout,
    shape: Shape,
    data: DataOptions,
    scope: Scope,
    diagnostics: Diagnostics,
) -> tuple[Shape, list[str]]:
    """Put the rows that give no rate outside the study.

    Returns the shape with the clocks that are in bands, and lines for the summary.
    """
    for clock in _CLOCKS:
        _close_bands(connection, clock, clock != "policy_year" or not layout.has(clock))
    notes = [
        _leave_out_subtotals(connection, scope, diagnostics),
        _leave_out_unexposed(connection, data, diagnostics),
        _leave_out_open_groups(connection, shape, scope, diagnostics),
    ]
    wide = (f"bool_or({clock}_to > {clock})" for clock in _CLOCKS)
    [found] = connection.execute(f"SELECT {leading(wide)} FROM staged WHERE {_IN_STUDY}").fetchall()
    shape = replace(shape, bands=tuple(c for c, has in zip(_CLOCKS, found, strict=True) if has))
    _describe_bands(connection, shape, scope, diagnostics)
    notes.append(_describe_measures(connection, layout, shape, scope, diagnostics))
    return shape, [note for note in notes if note]


def _close_bands(connection: Connection, clock: str, counts_from_zero: bool) -> None:
    """Where bands meet, as 60-65 and 65-70 do, each ends just before its second number."""
    bands = connection.execute(
        f"SELECT DISTINCT {clock}, {clock}_to FROM staged WHERE fault IS NULL AND {clock} NOT NULL"
    ).fetchall()
    firsts = {first for first, _ in bands}
    plain = [
        (first, last)
        for first, last in bands
        if first < last < float("inf") and not any(first < other < last for other in firsts)
    ]
    meeting = [band for band in plain if band[1] in firsts and (band[0], band[0]) not in bands]
    apart = [last for _, last in plain if last + 1 in firsts and last not in firsts]
    if not meeting or len(meeting) < len(apart):
        return
    if not counts_from_zero:
        first, last = min(meeting)
        raise InputError(
            f"Policy year {last:g} ends the band {first:g}-{last:g} and begins the next. Write "
            "bands that share no year, such as 1-5 and 6-10."
        )
    connection.execute(
        f"UPDATE staged SET {clock}_to = {clock}_to - 1 "
        f"WHERE {clock}_to > {clock} AND NOT list_contains(?::DOUBLE[], {clock}_to)",
        [apart],
    )


def _leave_out(connection: Connection, condition: str) -> tuple[int, float, float]:
    """Put some rows outside the study. Returns their number, their events, and the share of all."""
    among = f"({condition}) AND observed AND selected IS NOT false"
    [(rows, events, every)] = connection.execute(
        f"SELECT count(*) FILTER ({among}), coalesce(sum(deaths) FILTER ({among}), 0), "
        "sum(deaths) FILTER (selected AND observed) FROM staged"
    ).fetchall()
    connection.execute(f"UPDATE staged SET selected = false WHERE {condition}")
    return rows, events, events / every if every else 0.0


def _leave_out_subtotals(connection: Connection, scope: Scope, diagnostics: Diagnostics) -> str:
    labels = label_columns(len(scope.labels))
    columns = [*labels, *(f"{clock}{end}" for clock in _CLOCKS for end in ("", "_to"))]
    rows = fetch_frame(
        connection,
        f"SELECT {leading(columns)} year, deaths, exposure, selected, marks, staged.rowid AS row, "
        "file, coalesce(walked_line, row + line_offset) AS line "
        "FROM staged INNER JOIN staged_files USING (file_number) ORDER BY row",
    )
    found = find_subtotals(rows, labels, _CLOCKS, diagnostics)
    if found.is_empty():
        return ""
    connection.execute(
        "UPDATE staged SET selected = false WHERE rowid IN (SELECT unnest(?))",
        [found["row"].to_list()],
    )
    file, line = found.sort("row").select("file", "line").row(0)
    diagnostics.note(
        "subtotals_left_out",
        f"Rows that add up other rows are outside the study: {found.height:,}, of which the first "
        f"is {file}, line {line}. To study the totals instead, select them with data.where.",
    )
    return f"Subtotal rows left out: {found.height:,}"


def _leave_out_unexposed(
    connection: Connection, data: DataOptions, diagnostics: Diagnostics
) -> str:
    """Rows whose exposure is Not Applicable, as that of unknown or very old ages may be."""
    ageless = "coalesce(age, issue_age) IS NULL"
    unplaced, events, share = _leave_out(connection, f"has_no_exposure AND {ageless}")
    if unplaced:
        tell = diagnostics.warn if share > data.max_rejected else diagnostics.note
        tell(
            "events_without_age",
            f"{events:,.0f} events, which are {share:.2%} of all, have neither an age nor any "
            "exposure. They are outside the study, so the rates are too low by that share.",
        )
    [ages] = connection.execute(
        "SELECT min(coalesce(age, issue_age)), max(coalesce(age, issue_age)) FROM staged "
        "WHERE has_no_exposure AND observed AND selected"
    ).fetchall()
    rows, events, _ = _leave_out(connection, "has_no_exposure")
    if rows and None not in ages:
        diagnostics.note(
            "rows_without_exposure",
            f"The file gives no exposure for {rows:,} rows, at ages from {ages[0]:g} to "
            f"{ages[1]:g}. They and their {events:,.0f} events are outside the study.",
        )
    return f"Rows left out for having no exposure: {rows + unplaced:,}" if rows + unplaced else ""


def _leave_out_open_groups(
    connection: Connection, shape: Shape, scope: Scope, diagnostics: Diagnostics
) -> str:
    """Rows whose attained ages have no end. A rate by age cannot be had from them."""
    if is_by_policy_year(shape, scope):
        return ""
    youngest = "coalesce(age, issue_age + policy_year - 1)"
    is_open = (
        "fault IS NULL AND isinf(coalesce(age_to, issue_age_to + policy_year_to)) "
        f"AND {youngest} < {_TOO_OLD_TO_MATTER}"
    )
    groups = connection.execute(
        " UNION ALL ".join(
            f"SELECT '{clock.replace('_', ' ')} ' || min({clock})::INTEGER || '+' FROM staged "
            f"WHERE {is_open} AND {_IN_STUDY} AND isinf({clock}_to)"
            for clock in (_CLOCKS[1:] if shape.has_issue_ages else ("age",))
        )
    ).fetchall()
    rows, events, share = _leave_out(connection, is_open)
    if not (named := " and ".join(name for (name,) in groups if name)):
        return ""
    tell = diagnostics.warn if share > _MANY_EVENTS else diagnostics.note
    tell(
        "open_group_left_out",
        f"The open group at {named} has no single age, so its {events:,.0f} events ({share:.1%} of "
        "all) are outside the study. Rates beyond the other rows are extrapolated. To fit them, "
        "give single ages or closed bands.",
    )
    return f"Rows left out as the open group at {named}: {rows:,}"


def _describe_bands(
    connection: Connection, shape: Shape, scope: Scope, diagnostics: Diagnostics
) -> None:
    [(ages, infants, years, open_year)] = connection.execute(
        "SELECT bool_or(coalesce(age_to - age, issue_age_to - issue_age) BETWEEN 1 AND 999), "
        "max(age_to) FILTER (age = 0), bool_or(policy_year_to - policy_year BETWEEN 1 AND 999), "
        f"min(policy_year) FILTER (isinf(policy_year_to)) FROM staged WHERE {_IN_STUDY}"
    ).fetchall()
    if ages and is_by_policy_year(shape, scope):
        diagnostics.note(
            "ages_at_middle",
            "Each band of ages is counted at its middle age, and an open band at its first. The "
            "rates by policy year do not depend on that.",
        )
    elif ages or (years and shape.has_issue_ages and not is_by_policy_year(shape, scope)):
        diagnostics.note(
            "ages_ungrouped",
            "The bands of age are divided into single ages by a penalised composite link model. "
            "Each band keeps its totals, and the figures at single ages are estimates.",
        )
        if infants and scope.decrement == "death":
            diagnostics.warn(
                "infants_in_band",
                f"The band 0-{infants:g} holds the deaths of infants, which no smooth curve can "
                "place. The rate at age 0 is too low, and the next ones too high. Give age 0 a row "
                "of its own.",
            )
    if years:
        diagnostics.note(
            "policy_years_spread",
            "The years within each band of policy years take the same rate at each age.",
        )
    if open_year:
        diagnostics.note(
            "policy_year_open",
            f"Policy years {open_year:g} and later are counted as policy year {open_year:g}.",
        )


def _describe_measures(
    connection: Connection, layout: Layout, shape: Shape, scope: Scope, diagnostics: Diagnostics
) -> str:
    [(events, exposure)] = connection.execute(
        f"SELECT sum(deaths), sum(exposure) FROM staged WHERE {_IN_STUDY}"
    ).fetchall()
    if shape.has_initial_exposure and events and events > exposure:
        raise InputError(
            f"The data has {events:,.0f} events out of an initial exposure of {exposure:,.0f}, so "
            "the rate would be over 1. Check data.columns and data.exposure."
        )
    if shape.has_initial_exposure and scope.method == "exact":
        diagnostics.warn(
            "method_unsuited",
            'study.method = "exact" needs central exposure, which is only estimated from initial '
            "exposure. Remove study.method, so that q is the events over the initial exposure.",
        )
    if shape.has_amounts and not layout.has("exposure_amount_squared"):
        diagnostics.note(
            "amounts_taken_as_equal",
            "The data has no exposure_amount_squared, so the policies of each row are taken to be "
            "of one size. Intervals by amount are too narrow if the sizes within a row vary.",
        )
    if not (shape.has_initial_exposure and exposure):
        return ""
    return f"Initial exposure: {exposure:,.1f} years; central is less by half the events"
