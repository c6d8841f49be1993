"""The section on a table of lapses."""

from collections.abc import Iterator

from mortalitylab import display
from mortalitylab.groups import describe_group, split
from mortalitylab.outputs.report.blocks import Block, Figure, Table, Text, between, figures
from mortalitylab.outputs.report.stored import BLANK, StoredRun

_MOST_LINES = 8
_MOST_TABLES = 60


def blocks(run: StoredRun) -> Iterator[Block]:
    """The rates of each table on one chart, and then their figures."""
    rows = run.rows("lapse_table")
    if rows.is_empty():
        return
    yield Text(
        f"The probability of {run.scope['decrement']} in each policy year, with its 95% interval. "
        "The log odds are smoothed over policy years on a binomial likelihood, and any factors' "
        "effects shrink towards none. A shock year keeps its own rate. The last rate carries on."
    )
    labels = {
        label: column
        for label, column in run.labels.items()
        if column in rows.columns and rows[column].count()
    }
    tables = {
        describe_group(list(labels), [value or BLANK for value in key]): own
        for key, own in split(rows, list(labels.values()))
    }
    traces = []
    for colour, (name, own) in enumerate(list(tables.items())[:_MOST_LINES]):
        traces.append(display.band(own["policy_year"], own["q_low"], own["q_high"], colour=colour))
        traces.append(display.line(own["policy_year"], own["q"], name or None, colour=colour))
    chart = display.chart(traces, x="Policy year", y="Graduated rate")
    chart["layout"]["yaxis"] |= {"rangemode": "tozero", "tickformat": "~%", "hoverformat": ".2%"}
    yield Figure("", chart)
    for name, own in list(tables.items())[:_MOST_TABLES]:
        yield Table(
            name,
            ["Policy year", "Rate", "95% interval", "On the anniversary", ""],
            [
                [
                    str(row["policy_year"]),
                    figures(row["q"], ".2%"),
                    between(row["q_low"], row["q_high"], ".2%"),
                    figures(row["anniversary_share"], ".0%"),
                    row["source"].replace("fitted", ""),
                ]
                for row in own.to_dicts()
            ],
            style="dense narrow",
            folded=len(tables) > 2,
        )
    if len(tables) > _MOST_LINES:
        yield Text(f"Of {len(tables):,} tables, the warehouse's lapse_table has every one.", "note")
