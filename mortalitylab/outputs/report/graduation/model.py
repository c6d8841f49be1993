"""The sections on a model's effects and margins, the candidates beside it, and the overrides."""

from collections.abc import Iterator

import polars as pl

from mortalitylab import display
from mortalitylab.outputs.report.blocks import (
    Block,
    Cell,
    Figure,
    Grid,
    Number,
    Table,
    Text,
    between,
    figures,
    in_words,
    spans,
)
from mortalitylab.outputs.report.observed.experience import without_thin_levels
from mortalitylab.outputs.report.stored import CLOCKS, StoredRun
from mortalitylab.outputs.report.valuation.values import money_form

_MOST_ROWS, _MOST_LINES = 200, 12
_MULTIPLES = ("multiple", "multiple_low", "multiple_high")


def model(run: StoredRun) -> Iterator[Block]:
    """Each factor's multiples in a table, each curve in a chart, and the margins."""
    if not (effects := run.rows("model_effects")).height:
        return
    base, fit = (
        effects.row(0, named=True),
        dict(run.rows("fits").filter(model="model")["parameter", "estimate"].rows()),
    )
    place = [
        base["factor_level"],
        f"age {base['age']}",
        base["policy_year"] and "the ultimate year",
    ]
    ends = between(base["multiple_low"], base["multiple_high"], ".4g")
    size = f"{figures(base['multiple'], '.4g')} ({ends})"
    level = size if base["term"] == "force" else f"{size} times the standard's"
    text = (
        f"The reference is {', '.join(filter(None, place))}, where the force of mortality is "
        f"{level}. Each multiple below is measured from it, with a 95% interval. The fit has "
        f"{fit['edf']:.1f} effective parameters."
    )
    if run.study["graduation"]["penalised"]:
        text += " Levels with few events are drawn towards the rest, as far as the data suggests."
    yield Text(text)
    effects = effects.slice(1)
    is_flat = pl.col("age").is_null() & pl.col("policy_year").is_null()
    if (flat := effects.filter(is_flat)).height:
        yield _ratios(
            "Effects",
            ["Term", "Level", "Multiple"],
            flat["term", "factor_level", *_MULTIPLES],
            ".3f",
        )
    curves = effects.filter(~is_flat).partition_by("term", maintain_order=True)
    if curves:
        yield Grid([_curve(rows) for rows in curves], min(len(curves), 2))
    margins = _segments(run, "model_margins")
    shown = margins.select("factor_name", "factor_level", "ae", "ae_low", "ae_high", "events")
    title = f"Actual against the model on each margin, by {run.scope['weight']}"
    yield _ratios(title, ["Margin", "Level", "A/E"], shown, ".1%")


def _segments(run: StoredRun, table: str) -> pl.DataFrame:
    """Less any level that is small enough to show somebody, or has nothing to show."""
    rows = run.rows(table).filter((pl.col("events") > 0) | (pl.col("ae_high") < 10))
    return without_thin_levels(run, rows, run.rows("exposure"), covered=True)


def _ratios(title: str, headings: list[str], rows: pl.DataFrame, form: str) -> Table:
    """Rows of a name, a level, an estimate, the ends of its interval, and perhaps a count."""
    shown, cells, last = rows.head(_MOST_ROWS).rows(), list[list[Cell]](), None
    for row, span in zip(shown, spans([row[2:5] for row in shown], 1), strict=True):
        name, level, estimate, low, high, *count = row
        words = ["" if name == last else name, level or "", figures(estimate, form)]
        ends = "the reference" if low == high == 1 else between(low, high, form)
        cells.append([*words, ends, span, *map(figures, count)])
        last = name
    hidden = rows.height - len(shown)
    note = f"The other {hidden:,} are in the warehouse." if hidden else ""
    headings = [*headings, "95% interval", "", *["Events"] * (rows.width - 5)]
    return Table(title, headings, cells, note, words=2, style="dense")


def _curve(rows: pl.DataFrame) -> Figure:
    clock = "age" if rows["age"].count() else "policy_year"
    other = pl.format("policy year {}", "policy_year") if clock == "age" else pl.lit(None)
    lines = rows.with_columns(name=pl.coalesce("factor_level", other, pl.lit("Multiple")))
    parts, traces = lines.partition_by("name", maintain_order=True)[:_MOST_LINES], []
    for colour, part in enumerate(parts):
        x, multiple, low, high = part[clock, *_MULTIPLES]
        traces += [display.band(x, low, high, colour=colour)] * (len(parts) <= 2)
        traces.append(display.line(x, multiple, part["name"][0], colour=colour))
    is_steep = bool(rows.select(pl.max("multiple") > 10 * pl.min("multiple")).item())
    chart = display.chart(traces, x=CLOCKS[clock], y="Multiple", log=is_steep)
    return Figure(rows["term"][0], chart, style="short")


def candidates(run: StoredRun) -> Iterator[Block]:
    """The scores and the values side by side, and then A/E by segment."""
    if not (rows := run.rows("candidates")).height:
        return
    first, names = rows["holdout_from"][0], rows["candidate"].to_list()
    yield Text(
        (
            f"Each candidate is fitted to the years before {first}, and scored on those from "
            f"{first}. "
            if first
            else "No year is held out, so each candidate is scored on the data that it fits. "
        )
        + "A lower AIC or deviance is better, and a gap under about 4 means little. The one called "
        "graduation is the study's own, and the only one that the gate judges."
    )
    lines: list[list[Cell]] = [["Method", *rows["method"]]]
    for heading, column, form in (
        ("Effective parameters", "parameters", ".1f"),
        ("AIC", "aic", ",.1f"),
        ("Hold-out deviance", "holdout_deviance", ",.1f"),
        ("Hold-out A/E", "holdout_ae", ".1%"),
    ):
        if rows[column].count():
            lines.append([heading, *(figures(each, form) for each in rows[column])])
    values = run.rows("candidate_values")
    for part in values.partition_by("measure", maintain_order=True):
        totals, changes = (dict(part["candidate", name].rows()) for name in ("total", "change"))
        form = money_form(max(totals.values(), key=abs))
        lines.append([in_words(part["measure"][0]), *(figures(totals.get(n), form) for n in names)])
        lines.append(
            ["Difference from graduation", *(figures(changes.get(n), f"+{form}") for n in names)]
        )
    note = "Values are on each candidate fitted to all the years, before any override."
    yield Table("", ["", *names], lines, note if values.height else "")

    segments: dict[tuple[str, str, float], dict[str, Number]] = {}
    for row in _segments(run, "candidate_segments").to_dicts():
        key = row["factor_name"], row["factor_level"] or "", row["events"]
        segments.setdefault(key, {})[row["candidate"]] = row["ae"]
    yield Table(
        f"A/E by segment{f', from {first}' if first else ''}, by {run.scope['weight']}",
        ["Segment", "Level", "Events", *names],
        [
            [name, level, figures(events), *(figures(ratios.get(each), ".1%") for each in names)]
            for (name, level, events), ratios in list(segments.items())[:_MOST_ROWS]
        ],
        words=2,
        style="dense",
    )


def overrides(run: StoredRun) -> Iterator[Block]:
    """Each override, its reason, and what it does to the events expected."""
    if not (rows := run.rows("overrides").to_dicts()):
        return
    yield Text(
        "These rates are set by judgement, in this order. They are in the published table and in "
        "every value. The tests of fit judge the rates before them."
    )
    yield Table(
        "",
        ["Override", "Reason", "Rates set", "Change in its tables' expected events"],
        [
            [
                describe_override(row),
                row["reason"],
                figures(row["rates_set"]),
                figures(row["expected_after"] / before - 1 if before else None, "+.2%"),
            ]
            for row in rows
            for before in [row["expected_before"]]
        ],
        words=2,
    )


def describe_override(row: dict[str, object]) -> str:
    """A row of `overrides`, as in `q times 1.1 for sex = F, ages 90 to 100`."""
    what = f"q times {row['multiple']:g}" if row["multiple"] else f"q set to {row['q']:g}"
    spans = [
        f"{words} {row[f'first_{clock}']} to {row[f'last_{clock}']}"
        for clock, words in (("age", "ages"), ("policy_year", "policy years"))
        if row[f"first_{clock}"] is not None
    ]
    return f"{what} for {', '.join([str(row['group_name'] or 'every table'), *spans])}"
