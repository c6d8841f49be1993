"""The section on the data: where each row went, and where the exposure lies."""

from collections.abc import Iterator

import polars as pl

from mortalitylab import display
from mortalitylab.ingest.records.reconciliation import MERGED
from mortalitylab.outputs.report import privacy
from mortalitylab.outputs.report.blocks import FEW, Block, Figure, Grid, Table, figures
from mortalitylab.outputs.report.stored import CLOCKS, StoredRun

_MOST_CAUSES = 15
_SUMS = pl.col("central_exposure", "events").sum()


def blocks(run: StoredRun) -> Iterator[Block]:
    """The count of rows, the rejects, and exposure and events by each clock."""
    read = run.facts["rows_read"]
    rules = run.rows("reconciliation")
    merged = int(rules.filter(pl.col("code").is_in(MERGED))["number"].sum())
    fates = {
        "Read": read,
        "Less rejected": run.facts["rows_rejected"],
        **({"Less merged into another row": merged} if merged else {}),
        "Less outside the study": run.facts["rows_outside"] - merged,
        "Used": run.facts["rows_kept"],
    }
    rows = [[fate, figures(count), figures(count / read, ".2%")] for fate, count in fates.items()]
    tables = [Table("From rows read to rows used", ["", "Rows", "Share"], rows, style="summed")]
    if rules.height:
        counted = [
            [text, figures(number)] for text, number in rules["description", "number"].rows()
        ]
        tables.append(Table("What the rules did", ["", "Number"], counted))
    yield Grid([*tables, *_rejects(run)], 2)
    cells = run.rows("exposure")
    clocks = [clock for clock in CLOCKS if cells[clock].count()]
    for clock in clocks:
        yield Grid(list(_charts(run, clock)), 2)
    for clock in clocks:
        totals = cells.group_by(clock).agg(_SUMS).drop_nulls().sort(clock).rows()
        yield Table(
            f"The figures by {CLOCKS[clock].lower()}",
            [CLOCKS[clock], "Years of exposure", run.events],
            [[str(at), figures(years, ",.1f"), figures(events)] for at, years, events in totals],
            style="dense narrow",
            folded=True,
        )


def _rejects(run: StoredRun) -> Iterator[Table]:
    causes = privacy.causes_of_rejection(run)
    rows = [
        [file or "", f"{field}: {reason}" if field else reason, figures(count)]
        for file, field, reason, count in causes.head(_MOST_CAUSES).rows()
    ]
    if others := causes["rows"][_MOST_CAUSES:].sum():
        rows.append(["", "Other causes and files", figures(float(others))])
    if rows:
        note = "Of every input. The rows themselves are in the warehouse's rejects."
        yield Table("Rejected rows by cause", ["File", "Cause", "Rows"], rows, note, words=2)


def _charts(run: StoredRun, clock: str) -> Iterator[Figure]:
    groups = run.groups("exposure")
    parts = groups if len(groups) <= FEW else {(): run.rows("exposure")}
    totals = {
        run.name(key) or None: cells.group_by(clock).agg(_SUMS).drop_nulls().sort(clock)
        for key, cells in parts.items()
    }
    for column, title, unit in (
        ("central_exposure", "Exposure", "Years"),
        ("events", run.events, "Number"),
    ):
        traces = [
            display.bars(rows[clock], rows[column], name, colour=colour)
            for colour, (name, rows) in enumerate(totals.items())
        ]
        chart = display.chart(traces, x=CLOCKS[clock], y=unit)
        chart["layout"] |= {"barmode": "stack", "bargap": 0.15}
        chart["layout"]["legend"]["traceorder"] = "normal"
        if run.rows("exposure")[clock].n_unique() <= 8:
            chart["layout"]["xaxis"]["dtick"] = 1
        yield Figure(f"{title} by {CLOCKS[clock].lower()}", chart, style="short")
