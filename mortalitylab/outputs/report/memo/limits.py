"""The part of a memo on what its figures cannot be relied on for."""

from collections.abc import Iterator

from mortalitylab.diagnostics import grouped
from mortalitylab.estimation.credibility import FULL_CREDIBILITY
from mortalitylab.outputs.report import privacy, verdict
from mortalitylab.outputs.report.blocks import Block, Points, between, figures, in_words, rounded
from mortalitylab.outputs.report.graduation.residuals import fitted_ages, scaled_by
from mortalitylab.outputs.report.stored import StoredRun
from mortalitylab.outputs.report.valuation import values

_MOST_WARNINGS = 3
# How the codes of some warnings start. Doubts about the basis are the last to be left out.
_SAID_ELSEWHERE = ("check_", "rows_rejected", "rows_not_valued")
_OF_THE_BASIS = ("table_", "base_year_", "approved_")


def limits(run: StoredRun) -> Iterator[Block]:
    """Those of the data, the table and the values, and then the run's warnings."""
    found = [
        each
        for each in run.diagnostics
        if each.code != "drift" and not each.code.startswith(_SAID_ELSEWHERE)
    ]
    found.sort(key=lambda each: not each.code.startswith(_OF_THE_BASIS))
    warnings = (
        grouped(found, shareable=True) if run.diagnostics else privacy.messages_of(run, "warning")
    )
    warnings = verdict.shortened(warnings, _MOST_WARNINGS)
    yield Points("", [*_of_data(run), *_of_table(run), *_of_values(run), *warnings])


def _of_data(run: StoredRun) -> Iterator[str]:
    if (events := float(run.rows("exposure")["events"].sum())) < FULL_CREDIBILITY:
        yield (
            f"The {figures(events)} {run.events.lower()} are fewer than the "
            f"{FULL_CREDIBILITY:,.0f} that are usually taken to be fully credible."
        )
    if rejected := run.facts["rows_rejected"]:
        yield f"Rows of the data that broke a rule, and so are left out: {rejected:,}."
    if run.rows("reporting_delays").height:
        yield "The rates include an estimate of the deaths that are still to be reported."
    yield "Intervals allow for sampling error alone, and not for a wrong model or future change."


def _of_table(run: StoredRun) -> Iterator[str]:
    tables = run.by_table
    if ranges := [
        ages for key in tables.groups("life_table") if (ages := fitted_ages(tables, key))
    ]:
        first, last = min(ages[0] for ages in ranges), max(ages[1] for ages in ranges)
        is_scaled = scaled_by(run) or "base" in run.rows("model_effects")["term"]
        beyond = "follow the standard table" if is_scaled else "are extrapolated"
        yield f"The table rests on data at ages {first} to {last}. Rates at other ages {beyond}."
    if (lapses := run.rows("lapse_table")).height:
        yield f"The rate of policy year {max(lapses['policy_year'])} carries on in later years."


def _of_values(run: StoredRun) -> Iterator[str]:
    totals = values.leading_totals(run)
    for row in run.rows("intervals").to_dicts():
        if row["measure"] in totals:
            ends = between(row["estimate_low"], row["estimate_high"], rounded(row["estimate"]))
            yield (
                f"Sampling error in the table alone puts the {in_words(row['measure']).lower()} "
                f"at {ends}, with 95% confidence."
            )
    for section, rows in values.FILES.items():
        if run.rows(f"{section}_totals").height:
            if count := values.not_valued(run, section):
                yield f"{in_words(rows)} that could not be valued, and are in no total: {count:,}."
            if run.study[section]["improvement"] is None:
                yield f"The {rows} are valued with no future improvement in mortality."
