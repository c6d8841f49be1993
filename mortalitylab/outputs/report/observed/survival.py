"""The section on survival: Kaplan-Meier curves over their numbers at risk, and other states."""

from collections.abc import Iterator, Sequence

import polars as pl

from mortalitylab import display
from mortalitylab.groups import GroupKey, split
from mortalitylab.outputs.report.blocks import (
    FEW,
    Block,
    Figure,
    Table,
    Text,
    between,
    figures,
    panels,
)
from mortalitylab.outputs.report.stored import StoredRun

_MOST_TICKS = 14
_NAME_PIXELS = 130  # the first column of the numbers at risk, in the style sheet too


def blocks(run: StoredRun) -> Iterator[Block]:
    """A few groups share one chart."""
    curves = run.groups("survival")
    if curves:
        what = "surviving" if run.is_of_deaths else f"no {run.scope['decrement']}"
        start = "the youngest age observed"
        if (age := run.scope["from_age"]) is not None:
            start = f"age {age:g}, or from {start} if that is later"
        yield Text(
            f"Kaplan-Meier estimates of the probability of {what} from {start}, by count, with "
            "95% intervals. They allow for late entry, and are drawn through whole ages only, so "
            "that no step shows one person's exact age."
        )
    if len(curves) > FEW:
        yield from panels(run, lambda key: _curves(run, [key]) if key in curves else ())
    elif curves:
        yield from _curves(run, list(curves))
    yield from panels(run, lambda key: _states(run, key), across=2)


def _curves(run: StoredRun, keys: Sequence[GroupKey]) -> Iterator[Block]:
    curves = {run.name(key) if keys[1:] else "": run.of(key, "survival") for key in keys}
    start = run.scope["from_age"] or 0
    bands, lines = [], []
    for colour, (name, rows) in enumerate(curves.items()):
        ages = [max(rows["age"][0] - 1, start), *rows["age"]]
        km, low, high = ([1.0, *rows[column]] for column in ("km", "km_low", "km_high"))
        bands.append(display.band(ages, low, high, colour=colour))
        dash = ("solid", "dash", "dashdot", "dot")[colour]
        lines.append(display.line(ages, km, name or None, colour=colour, dash=dash))
    first, last = min(line["x"][0] for line in lines), max(line["x"][-1] for line in lines)
    step = next((step for step in (1, 2, 5, 10) if last - first < step * _MOST_TICKS), 20)
    ticks = list(range(round(first / step) * step, round(last / step) * step + 1, step))
    chart = display.chart(bands + lines, x="Age", y="Probability")
    layout = chart["layout"]
    # Each tick stands over the middle of its column of the numbers at risk.
    layout["margin"] |= {"l": _NAME_PIXELS, "r": 0}
    layout["xaxis"] |= {"range": [ticks[0] - step / 2, ticks[-1] + step / 2], "tickvals": ticks}
    layout["yaxis"] |= {"range": [0, 1.02], "tickformat": ".0%", "hoverformat": ".1%"}
    yield Figure("", chart, style="over")

    at = {
        name: [row for row in rows.to_dicts() if row["age"] in ticks]
        for name, rows in curves.items()
    }
    counts = {name: {row["age"]: row["at_risk"] for row in rows} for name, rows in at.items()}
    yield Table(
        "",
        ["At risk at age", *map(str, ticks)],
        [
            [name or "All", *(figures(each.get(age)) for age in ticks)]
            for name, each in counts.items()
        ],
        style="at-risk",
    )
    estimates = [
        [
            name or "All",
            figures(row["age"]),
            figures(row["km"], ".4f"),
            between(row["km_low"], row["km_high"], ".4f"),
            figures(row["na"], ".4f"),
            between(row["na_low"], row["na_high"], ".4f"),
        ]
        for name, rows in at.items()
        for row in rows
    ]
    headings = ["", "Age", "Kaplan-Meier", "95% interval", "Cumulative hazard", "95% interval"]
    title = "The figures, with Nelson-Aalen's cumulative hazard"
    yield Table(title, headings, estimates, style="dense", folded=True)


def _states(run: StoredRun, key: GroupKey) -> Iterator[Block]:
    if (chances := run.of(key, "state_probabilities")).height:
        lines = [
            display.line(rows["age"], rows["probability"], state, colour=colour)
            for colour, ((state,), rows) in enumerate(split(chances, ["to_state"]))
        ]
        chart = display.chart(lines, x="Age", y="Probability")
        chart["layout"]["yaxis"] |= {"range": [0, 1.02], "tickformat": ".0%"}
        yield Figure("Being in each state (Aalen-Johansen)", chart, style="short")
    if (moves := run.of(key, "transition_rates").filter(pl.col("events") > 0)).height:
        points = [
            display.points(
                (rows["from_age"] + rows["to_age"]) / 2,
                rows["mu"],
                " to ".join(states),
                low=rows["mu_low"],
                high=rows["mu_high"],
                colour=colour,
            )
            for colour, (states, rows) in enumerate(split(moves, ["from_state", "to_state"]))
        ]
        chart = display.chart(points, x="Age", y="Moves a year (log scale)", log=True)
        chart["layout"] |= {"showlegend": True, "scattermode": "group"}
        yield Figure("Intensity of each move, in the age bands that have any", chart)
