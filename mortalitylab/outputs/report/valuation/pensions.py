"""A pension scheme: its liability, what that rests on, and how it has moved.

`liability`, `basis` and `expectancies` stand on their own, for any page about a scheme.
"""

from collections.abc import Iterator

import polars as pl

from mortalitylab.outputs.report import privacy
from mortalitylab.outputs.report.blocks import Block, Table, Text, figures, in_words, rounded
from mortalitylab.outputs.report.stored import StoredRun
from mortalitylab.outputs.report.valuation import changes, values

_MOST_GROUPS = 60


def blocks(run: StoredRun) -> Iterator[Block]:
    """The report's section."""
    if run.rows("pension_totals").is_empty():
        return
    total = float(run.rows("pension_totals")["liability"].sum())
    form = values.money_form(total)
    yield from liability(run, form)
    yield from _tranches(run, form)
    yield from changes.movement(run, ["liability"], form)
    yield from expectancies(run)
    yield from basis(run)
    flows = run.rows("pension_cashflows")
    yield from values.cash_flows(flows, "Expected payments for past service", form)
    if (stressed := run.rows("pension_sensitivities")).height:
        yield values.sensitivities(stressed, total, form)
    if run.study.get("scenario"):
        yield from changes.scenarios(run, "liability", form)


def liability(run: StoredRun, form: str) -> Iterator[Block]:
    """The liability in a sentence, with the funding level and risk figures; then by status."""
    if not (rows := run.rows("pension_totals")).height:
        return
    total = float(rows["liability"].sum())
    words = [f"The liability for past service is {figures(total, form)}."]
    for row in run.rows("pension_funding").to_dicts():
        if row["funding_level"] is not None:
            words.append(
                f"Assets of {figures(row['assets'], form)} give a funding level of "
                f"{row['funding_level']:.1%}, and a "
                f"{'surplus' if row['surplus'] >= 0 else 'deficit'} of "
                f"{figures(abs(row['surplus']), form)}."
            )
        for name, move in (
            ("interest_pv01", "less interest"),
            ("inflation_pv01", "more inflation"),
        ):
            if row[name]:
                # It is far smaller than the liability, so it is rounded by its own size.
                own = form if form.endswith("f") else rounded(row[name])
                words.append(f"A basis point {move} adds {figures(row[name], own)}.")
    yield Text(" ".join(words))
    yield from values.left_out(run, "pension")
    yield values.totals(run, rows, "status", "members", _columns(form), ("liability",))


def basis(run: StoredRun) -> Iterator[Block]:
    """Every assumption and rule, in words."""
    if (rows := run.rows("pension_basis")).height:
        yield Table("The basis", ["", "Taken to be"], rows["item", "description"].rows(), words=2)
    elif run.rows("pension_totals").height:  # release 0.1.0 stored no words
        yield Text(values.pension_basis_of_first_release(run))


def expectancies(run: StoredRun) -> Iterator[Table]:
    """Cohort life expectancies, with a row for each group of members."""
    if not (rows := run.rows("pension_expectancies")).height:
        return
    labels = {name: column for name, column in run.labels.items() if column in rows.columns}
    labels = {name: column for name, column in labels.items() if rows[column].count()}
    lives = (
        rows["life", "age_now"].unique().sort("life", "age_now", descending=[False, True]).rows()
    )
    found: dict[tuple[str, ...], dict[tuple[str, int], list[float]]] = {}
    for *group, life, now, years in rows.select(
        *labels.values(), "life", "age_now", "expectancy"
    ).rows():
        key = tuple(each or "" for each in group)
        found.setdefault(key, {}).setdefault((life, now), []).append(years)

    def cell(years: list[float]) -> str:
        """Tables may also be chosen by a column that the study does not keep."""
        ends = dict.fromkeys(figures(end(years, default=None), ".1f") for end in (min, max))
        return " to ".join(ends)

    groups = sorted(found)[:_MOST_GROUPS]
    more = " The other groups are in the warehouse." * (len(found) > len(groups))
    yield Table(
        f"Cohort life expectancy at {rows['age'][0]}, in years",
        [*labels, *(f"{in_words(life)} now aged {now}" for life, now in lives)],
        [[*key, *(cell(found[key].get(life, [])) for life in lives)] for key in groups],
        f"Each follows its own year of birth, with any improvement that the basis has.{more}",
        words=len(labels),
    )


def _columns(form: str) -> dict[str, tuple[pl.Expr, str]]:
    duration = (pl.col("liability_duration") * pl.col("liability")).sum() / pl.sum("liability")
    return {
        "Liability": (values.total("liability"), form),
        "Normal cost": (values.total("normal_cost"), form),
        "Future service": (values.total("future_service"), form),
        "Duration, years": (duration, ".1f"),
    }


def _tranches(run: StoredRun, form: str) -> Iterator[Block]:
    if not (rows := run.rows("pension_tranches")).height:
        return
    columns = {"Members": (pl.sum("members"), ",.0f"), **_columns(form)}
    sums = privacy.pooled(rows, "tranche", "members").group_by("tranche")
    found = (
        sums.agg(**{title: sum for title, (sum, _) in columns.items()}).sort("tranche").to_dicts()
    )
    titles = [title for title in columns if any(row[title] for row in found)]
    yield Table(
        "By tranche",
        ["Tranche", *titles],
        [[row["tranche"], *(figures(row[t], columns[t][1]) for t in titles)] for row in found],
        "A member counts in each tranche that they hold.",
    )
