"""A run in a few lines."""

from collections.abc import Mapping, Sequence
from pathlib import Path

import polars as pl

from mortalitylab.estimation.expected import actual_to_expected
from mortalitylab.estimation.measured import as_reported
from mortalitylab.groups import describe_group, split
from mortalitylab.portfolios.books import Valued
from mortalitylab.portfolios.totals import totals
from mortalitylab.study.analysis.life_expectancy import rests_on_extrapolation
from mortalitylab.study.config.study import Study
from mortalitylab.study.steps.exposure import DataFacts
from mortalitylab.study.steps.result import StepResult
from mortalitylab.study.steps.validate import Verdict
from mortalitylab.study.steps.value import Valuations

_TABLES_SHOWN = 12


def summarise(
    study: Study,
    data: DataFacts,
    frames: Mapping[str, pl.DataFrame],
    results: Sequence[StepResult],
    folder: Path,
) -> str:
    """Rows, events, exposure, checks, life expectancy, totals, and where the results are."""
    cells, counts = frames["exposure"], data.counts
    scope = study.study
    lines = [
        *([("Window", f"{scope.start} to {scope.end}")] if scope.rolling else []),
        (
            "Rows",
            f"{counts.read:,} read = {counts.kept:,} kept + {counts.rejected:,} rejected "
            f"+ {counts.outside:,} outside the study",
        ),
        *(("", note) for note in data.notes),
        ("Events", f"{cells['events'].sum():,.0f} ({study.study.decrement})"),
        ("Exposure", f"{cells['central_exposure'].sum():,.1f} years"),
    ]
    if "experience" in frames:
        cells = frames["experience"]
        lines += [("A/E", text) for text in _ratios(cells)]
        if "share_reported" in cells.columns and cells["share_reported"].count():
            lines += [("", f"without late deaths, {text}") for text in _ratios(as_reported(cells))]
    if outcomes := frames["checks"]["outcome"].to_list():
        tally = (f"{outcomes.count(outcome)} {outcome}" for outcome in ("pass", "warn", "fail"))
        lines.append(("Checks", ", ".join(tally)))
    values = next((each.values for each in results if isinstance(each, Valuations)), {})
    if any(isinstance(each, Verdict) and each.validated for each in results):
        lines += [("Table", text) for text in _tables(frames, study.table_by)]
    if "lapse_table" in frames and "fail" not in outcomes:
        years = frames["lapse_table"]["policy_year"]
        lines.append(
            ("Table", f"{scope.decrement} in policy years {years.min()!s} to {years.max()!s}")
        )
    if study.valuation and (policies := values.get("valuation")):
        lines.append(("Policies", totals(policies, *study.valuation.headline_measures)))
        lines += _intervals(policies)
    if members := values.get("pension_liability"):
        lines.append(("Members", totals(members, "liability", "normal_cost")))
        lines += _intervals(members)
    if "capital" in frames:
        lines.append(("Capital", f"{frames['capital']['amount'][-1]:,.2f} for life underwriting"))
    if "movement" in frames:
        lines += [("Movement", text) for text in _movements(frames["movement"])]
    lines.append(("Results", str(folder)))
    return "\n".join(summary_line(*line) for line in lines)


def summary_line(label: str, text: str) -> str:
    """One line of a summary."""
    return f"  {label:<9} {text}"


def _movements(movement: pl.DataFrame) -> list[str]:
    lines = []
    for (measure, run_id), rows in movement.group_by("measure", "opening_run", maintain_order=True):
        steps = dict(rows["step", "amount"].rows())
        lines.append(
            f"{str(measure).replace('_', ' ')} {steps['closing'] - steps['opening']:+,.2f} since "
            f"run {run_id}, of which {steps['unexplained']:z,.2f} is unexplained"
        )
    return lines


def _intervals(valued: Valued) -> list[tuple[str, str]]:
    rows = valued.summaries["intervals"].to_dicts() if "intervals" in valued.summaries else []
    return [
        (
            "",
            f"{row['measure'].replace('_', ' ')}: {row['estimate_low']:,.0f} to "
            f"{row['estimate_high']:,.0f} (95%, from the table's sampling error)",
        )
        for row in rows
    ]


def _ratios(experience: pl.DataFrame) -> list[str]:
    lines = []
    for row in actual_to_expected(experience, by="basis").to_dicts():
        parts = [
            f"{row[name]:.1%} ({row[f'{name}_low']:.1%} to {row[f'{name}_high']:.1%}) by {weight}"
            for name, weight in (("ratio", "count"), ("ratio_amount", "amount"))
            if row.get(name) is not None
        ]
        lines.append(f"{row['basis']}: {', '.join(parts) or 'no events are expected'}")
    return lines


def _tables(frames: Mapping[str, pl.DataFrame], by: tuple[str, ...]) -> list[str]:
    lines, headlines = [], dict(split(frames["headline_expectancy"], by))
    for key, rows in split(frames["life_table"].filter(pl.col("policy_year").is_null()), by):
        fitted = rows.filter(source="fitted")["age"]
        age, expectancy, low, high = headlines[key]["age", "e", "e_low", "e_high"].row(0)
        subject = f"{describe_group(by, key)}: " if by else ""
        span = f"fitted at ages {fitted[0]} to {fitted[-1]}; " if fitted.len() else ""
        line = f"{subject}{span}life expectancy at {age} is {expectancy:.2f}"
        if low is not None and rests_on_extrapolation(rows, age):
            line += f" (95%: {low:.2f} to {high:.2f}; it rests on extrapolation)"
        lines.append(line)
    hidden = len(lines) - _TABLES_SHOWN
    return lines if hidden <= 1 else [*lines[:_TABLES_SHOWN], f"and {hidden} more"]
