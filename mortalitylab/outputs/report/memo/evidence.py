"""The parts of a memo on the liability, the basis, and the experience that supports them."""

from collections.abc import Iterator
from dataclasses import replace

import polars as pl

from mortalitylab.estimation.measured import as_measured
from mortalitylab.graduation.options import method_named
from mortalitylab.groups import describe_group, split
from mortalitylab.outputs.report.blocks import (
    FEW,
    Block,
    Cell,
    Grid,
    Points,
    Table,
    Text,
    between,
    figures,
    in_words,
    rounded,
    spans,
)
from mortalitylab.outputs.report.graduation.model import describe_override
from mortalitylab.outputs.report.method import shown
from mortalitylab.outputs.report.observed.experience import ratios_against
from mortalitylab.outputs.report.stored import BLANK, StoredRun
from mortalitylab.outputs.report.valuation import pensions, values
from mortalitylab.outputs.report.valuation.policy_words import best_estimate_basis

_MOST_ROWS = 12
_POLICY_YEARS = 15


def abridged(table: Table, most: int = _MOST_ROWS) -> Table:
    """A table's first rows, with a note of how many more the report has."""
    if (hidden := len(table.rows) - most) <= 0:
        return table
    note = f"The full report has {hidden:,} more row{'s' * (hidden > 1)}. {table.note}"
    return replace(table, rows=table.rows[:most], note=note.strip())


def liability(run: StoredRun) -> Iterator[Block]:
    """For a scheme: the liability by status, beside the cohort life expectancies."""
    if not (rows := run.rows("pension_totals")).height:
        return
    *words, table = pensions.liability(run, rounded(float(rows["liability"].sum())))
    assert isinstance(table, Table)
    yield from words
    yield Grid([replace(table, note=""), *map(abridged, pensions.expectancies(run))], 0)


def policies(run: StoredRun) -> Iterator[Block]:
    """For an insurer: the values by benefit type, and any capital."""
    if run.rows("valuation_totals").height:
        form = rounded(max(map(abs, values.leading_totals(run).values())))
        yield from values.left_out(run, "valuation")
        yield replace(values.policy_totals(run, form), note="")
        for total in run.rows("capital").filter(risk="total")["amount"]:
            yield Text(
                f"Solvency II's capital for life underwriting risk is {figures(total, form)}."
            )


def basis(run: StoredRun) -> Iterator[Block]:
    """How the table was made, and then every other assumption, in words."""
    points = list(_table_in_words(run))
    if (margin := run.study["graduation"].get("margin")) is not None:
        size = f"{100 * margin:g}%" if isinstance(margin, float) else f"({shown(margin)})"
        points.append(f"The table is not a best estimate: its rates include a margin of {size}.")
    points += [
        f"Override: {describe_override(row)}. The reason: {row['reason'].rstrip('.')}."
        for row in run.rows("overrides").to_dicts()
    ]
    if run.rows("valuation_totals").height:
        points += [values.policy_basis(run), *best_estimate_basis(run.study["valuation"])]
    if points:
        yield Points("", points)
    if (rows := run.rows("pension_basis")).height:
        items = [
            f"{item.replace(': ', ', ')}: {text}"
            for item, text in rows["item", "description"].rows()
        ]
        yield Grid([Points("", items)], 0)
    else:
        yield from pensions.basis(run)


def _table_in_words(run: StoredRun) -> Iterator[str]:
    options = run.study["graduation"]
    terms = f" Its terms are {', '.join(options['terms'])}." if options.get("terms") else ""
    if run.rows("lapse_table").height:
        yield f"The rates are smoothed over policy years, and a shock year keeps its own.{terms}"
    if not run.rows("life_table").height:
        return
    method = method_named(options["method"])
    words = method.words.format(name=in_words(options["method"]))
    text = f"The study's table is from {words}.{terms}"
    # A graduation prefers a basis that is not being monitored.
    tables = (each for each in run.study["expected"] if each.get("table"))
    bases = [each["name"] for each in sorted(tables, key=lambda e: e.get("tolerance") is not None)]
    standard = options["standard"] or options.get("basis") or next(iter(bases), None)
    if standard and (method.scaled_by or "base" in run.rows("model_effects")["term"]):
        text += f" The standard is {shown(standard)}."
    multiples = run.rows("fits").filter(model="credibility", parameter="multiple").to_dicts()
    if 0 < len(multiples) <= FEW:
        each = (
            f"{row['estimate']:.0%} for {run.name_in(row).replace('The ', 'the ')}"
            for row in multiples
        )
        text += f" The multiple is {' and '.join(each)}."
    yield text


def experience(run: StoredRun) -> Iterator[Block]:
    """The size of the data, A/E, the table in brief, and how the candidates scored."""
    events, years = run.rows("exposure")["events", "central_exposure"].sum().row(0)
    yield Text(
        f"The study has {figures(events)} {run.events.lower()} in {figures(years)} years of "
        f"exposure, from {run.facts['rows_kept']:,} of the {run.facts['rows_read']:,} rows read."
    )
    tables = [*_ratios(run), *_expectancies(run), *_candidates(run)]
    if not tables and run.is_of_deaths:
        tables = [_crude(run)]
    if tables:
        yield Grid([abridged(table) for table in tables], 0)
    if not run.is_of_deaths:
        yield abridged(_by_policy_year(run))


def _ratios(run: StoredRun) -> Iterator[Table]:
    for name in [basis["name"] for basis in run.study["expected"]][:2]:
        ratios, _ = ratios_against(run, name)
        ends = (f"ae{run.weight}{end}" for end in ("", "_low", "_high"))
        found = ratios["factor_name", "factor_level", "events", *ends].rows()
        rows: list[list[Cell]] = [
            [
                f"{factor} = {level}" if level else factor,
                figures(events),
                figures(ae, ".0%"),
                between(low, high, ".0%"),
                span,
            ]
            for (factor, level, events, ae, low, high), span in zip(
                found, spans([row[3:] for row in found], 1), strict=True
            )
        ]
        title = f"A/E against {name}, by {run.scope['weight']}"
        yield Table(title, ["", run.events, "A/E", "95% interval", ""], rows)


def _expectancies(run: StoredRun) -> Iterator[Table]:
    run = run.by_table
    rows = run.rows("headline_expectancy").to_dicts()
    if rows and not run.rows("pension_expectancies").height:
        cells = [
            [
                ", ".join(row[key] or BLANK for key in run.keys) or "All",
                str(row["age"]),
                figures(row["e"], ".1f"),
                between(row["e_low"], row["e_high"], ".1f"),
            ]
            for row in rows
        ]
        interval = "95% interval" if any(row[-1] for row in cells) else ""
        headings = [", ".join(run.by), "At age", "Years", interval]
        yield Table("Period life expectancy, with no future improvement", headings, cells)


def _candidates(run: StoredRun) -> Iterator[Table]:
    if not (rows := run.rows("candidates")).height:
        return
    values = run.rows("candidate_values").filter(pl.col("measure") == pl.first("measure"))
    form = rounded(max(values["total"].abs(), default=0))
    costs = dict(values["candidate", "change"].rows())
    columns: dict[str, list[Cell]] = {
        "": [name + " (used)" * used for name, used in rows["candidate", "published"].rows()],
        "AIC": [figures(aic) for aic in rows["aic"]],
    }
    if rows["holdout_ae"].count():
        columns["Hold-out A/E"] = [figures(ae, ".0%") for ae in rows["holdout_ae"]]
    if costs:
        changes: list[Cell] = [figures(costs.get(name), f"+{form}") for name in rows["candidate"]]
        columns[f"Change in {in_words(values['measure'][0]).lower()}"] = changes
    cells = list(zip(*columns.values(), strict=True))
    yield Table(
        "The graduations that were compared", list(columns), cells, "A lower AIC is better."
    )


def _crude(run: StoredRun) -> Table:
    bands = (
        as_measured(run.rows("exposure"))
        .group_by(band=pl.col("age") // 10 * 10)
        .agg(pl.sum("events", "central_exposure"))
        .filter(pl.col("central_exposure") > 0)
        .sort("band")
    )
    rows = [
        [
            f"{age} to {age + 9}",
            figures(events),
            figures(years),
            figures(1000 * events / years, ",.1f"),
        ]
        for age, events, years in bands.rows()
    ]
    return Table("Crude rates, by count", ["Age", run.events, "Years", "Per 1,000"], rows)


def _by_policy_year(run: StoredRun) -> Table:
    name = "lapse_table" if run.rows("lapse_table").height else "crude_rates"
    rates, labels = run.rows(name), run.labels_of(name)
    clock = "policy_year" if rates["policy_year"].count() else "age"
    years = sorted(set(rates[clock]))
    note = f"The full report goes on to {years[-1]}." if years[_POLICY_YEARS:] else ""
    years, rows = years[:_POLICY_YEARS], []
    for key, own in split(rates, [run.labels[label] for label in labels]):
        q = dict(own[clock, "q"].rows())
        if name == "lapse_table" or key not in run.thin_groups:
            group = describe_group(labels, [value or BLANK for value in key]) or "Rate"
            rows.append([group, *(figures(q.get(year), ".1%") for year in years)])
    if name == "lapse_table" and len(rows) == 1:
        crude = dict(run.rows("crude_rates")[clock, "q"].rows())
        rows.append(["Crude", *(figures(crude.get(year), ".1%") for year in years)])
    title = (
        f"{'Graduated' if name == 'lapse_table' else 'Crude'} rates by {in_words(clock).lower()}"
    )
    return Table(title, ["", *map(str, years)], rows, note)
