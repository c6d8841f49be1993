"""The sections on money: reserves and pension liabilities, with cash flows and sensitivities."""

from collections.abc import Iterator

import polars as pl

from mortalitylab import display
from mortalitylab.outputs.report import privacy
from mortalitylab.outputs.report.blocks import (
    Block,
    Cell,
    Figure,
    Points,
    Span,
    Table,
    Text,
    between,
    figures,
    in_words,
)
from mortalitylab.outputs.report.method import shown
from mortalitylab.outputs.report.stored import StoredRun
from mortalitylab.outputs.report.valuation import changes
from mortalitylab.outputs.report.valuation.policy_words import best_estimate_basis, expenses

FILES = {"valuation": "policies", "pension": "members"}
_ASSUMED = (
    "retirement_age",
    "salary_growth",
    "revaluation",
    "increases",
    "pre_retirement_table",
    "ill_health_table",
    "spouse_table",
    "service_table",
)
_STRESSES = {
    "interest": "Interest 1 point higher",
    "salary_growth": "Salary growth 1 point higher",
    "increases": "Pension increases 1 point higher",
    "inflation": "Inflation 1 point higher",
    "longevity": "Force of mortality 10% lower",
}


def total(name: str) -> pl.Expr:
    """A sum, which is null if any part of it is."""
    return pl.when(~pl.col(name).has_nulls()).then(pl.sum(name))


def not_valued(run: StoredRun, section: str) -> int:
    """How many rows of a section's file are in no total."""
    rejects = run.rows("rejects")
    if "section" in rejects.columns and rejects["section"].count():
        return rejects.filter(section=section).height
    return rejects.filter(file=run.study[section][FILES[section]]).height  # as 0.1.0 stored them


def money_form(largest: float) -> str:
    """Whole units, unless the amounts are so small that they must be in thousands or millions."""
    return ",.0f" if abs(largest) >= 10_000 else ",.2f"


def reserves(run: StoredRun) -> Iterator[Block]:
    """The policies' totals by benefit type, and their cash flows."""
    if not (rows := run.rows("valuation_totals")).height:
        return
    options = run.study["valuation"]
    yield Text(policy_basis(run))
    if assumed := list(best_estimate_basis(options)):
        yield Points("The best estimate also assumes", assumed)
    yield from left_out(run, "valuation")
    form = money_form(float(rows["benefits"].sum()))
    yield policy_totals(run, form)
    yield from cash_flows(run.rows("valuation_cashflows"), "Expected cash flows", form)
    differs = "best_estimate" in leading_totals(run)
    yield from changes.movement(run, ["net_reserve", "best_estimate"][: 1 + bool(differs)], form)
    yield from changes.scenarios(run, "best_estimate" if differs else "net_reserve", form)
    yield from changes.capital(run, form)


def policy_totals(run: StoredRun, form: str) -> Table:
    """The values by benefit type."""
    rows, options = run.rows("valuation_totals"), run.study["valuation"]
    sums = {
        "benefits": "Value of benefits",
        "net_reserve": "Net reserve",
        "gross_reserve": "Gross reserve",
    }
    if any(best_estimate_basis(options)):
        sums |= {"benefits": "Value of benefits, without lapses", "best_estimate": "Best estimate"}
    if options.get("reinsurance"):
        sums |= {"ceded": "Ceded", "retained": "Net of reinsurance"}
    columns = {title: (total(name), form) for name, title in sums.items()}
    return totals(
        run,
        rows,
        "benefit_type",
        "policies",
        columns,
        ("net_reserve", "gross_reserve", "best_estimate"),
    )


def leading_totals(run: StoredRun) -> dict[str, float]:
    """The one total of the members, and that of the policies, that a reader looks for first."""
    found = {}
    if (members := run.rows("pension_totals")).height:
        found["liability"] = float(members["liability"].sum())
    if (policies := run.rows("valuation_totals")).height:
        # Without premiums, expenses or lapses, the best estimate is the net reserve.
        differs = (
            any(best_estimate_basis(run.study["valuation"])) or policies["gross_reserve"].count()
        )
        name = "best_estimate" if differs and policies["best_estimate"].count() else "net_reserve"
        found[name] = float(policies[name].sum())
    return found


def policy_basis(run: StoredRun) -> str:
    """The policies' file, date, mortality, interest and expenses, in words."""
    options, words = run.study["valuation"], _basis(run, "valuation")
    if (at_issue := options["issue_interest"]) is not None:
        words += f" Net premiums were set on {_interest(at_issue)}."
    if options["second_table"]:
        words += f" Second lives follow {shown(options['second_table'])}."
    return " ".join([words, *expenses(options)])


def pension_basis_of_first_release(run: StoredRun) -> str:
    """What can be said of a scheme from its study's keys alone."""
    options = run.study["pension"]
    method = in_words(options["method"]).lower()
    words = f"{_basis(run, 'pension')} The funding method is {method} credit."
    given = [f"{in_words(key).lower()} {shown(options[key])}" for key in _ASSUMED if options[key]]
    return words + (f" Other assumptions: {'; '.join(given)}." if given else "")


def _basis(run: StoredRun, section: str) -> str:
    options, file = run.study[section], FILES[section]
    date = options["date"] or (run.study["valuation"] or {}).get("date")
    parts = [
        f"The {file} in {options[file]} are valued",
        f"at {date}" if date else "",
        f"on {shown(options['table'])}" if options["table"] else "on this run's table",
        f"times {options['multiple']:g}" if options.get("multiple", 1) != 1 else "",
        f"with {_improvement(options['improvement'])},",
        f"and {_interest(options['interest'])}.",
    ]
    return " ".join(filter(None, parts))


def _improvement(improvement: object) -> str:
    if isinstance(improvement, float):
        return f"improvement of {100 * improvement:g}% a year"
    return "no improvement" if improvement is None else f"improvement by {shown(improvement)}"


def _interest(interest: object) -> str:
    if not isinstance(interest, int | float):
        return f"the interest curve in {shown(interest)}"
    return f"interest of {100 * interest:g}% a year"


def left_out(run: StoredRun, section: str) -> Iterator[Text]:
    if count := not_valued(run, section):
        yield Text(f"{in_words(FILES[section])} not valued, and in no total: {count:,}.", "alarm")


def totals(
    run: StoredRun,
    rows: pl.DataFrame,
    kind: str,
    count: str,
    columns: dict[str, tuple[pl.Expr, str]],
    measures: tuple[str, ...],
) -> Table:
    columns = {in_words(count): (pl.sum(count), ",.0f"), **columns}
    sums = {title: expression for title, (expression, _) in columns.items()}
    parts = privacy.pooled(rows, kind, count).group_by(kind).agg(**sums).sort(kind)
    found = [*parts.to_dicts(), {kind: "total", **rows.select(**sums).row(0, named=True)}]
    titles = [title for title in columns if any(row[title] for row in found)]
    notes = [
        f"The table's sampling error gives the {in_words(row['measure']).lower()} a 95% interval "
        f"of {between(row['estimate_low'], row['estimate_high'], money_form(row['estimate']))}."
        + _misestimation(row["misestimation_risk"], money_form(row["estimate"]))
        for row in run.rows("intervals").to_dicts()
        if row["measure"] in measures
    ]
    if notes:
        notes.append("That leaves out chance among these lives, and a wrong model or assumption.")
    if parts.height < rows[kind].n_unique():
        notes.append(
            f"Rows of under {privacy.FEWEST} {count} are pooled, so as to show nobody's own."
        )
    return Table(
        "",
        [in_words(kind), *titles],
        [
            [in_words(row[kind]), *(figures(row[title], columns[title][1]) for title in titles)]
            for row in found
        ],
        " ".join(notes),
        style="summed",
    )


def _misestimation(risk: float | None, form: str) -> str:
    return "" if risk is None else f" Its mis-estimation risk at 99.5% is {figures(risk, form)}."


def cash_flows(rows: pl.DataFrame, title: str, form: str) -> Iterator[Block]:
    lines = ("benefits", "net_premiums", "gross_premiums", "expenses")
    names = [name for name in (*lines, "ceded_benefits", "ceded_premiums") if name in rows]
    flows = rows.group_by("projection_year").agg(map(total, names)).sort("projection_year")
    if not (names := [name for name in names if flows[name].abs().sum()]):
        return
    years = flows["projection_year"]
    traces = [
        display.bars(years, flows[name], "Benefits" if len(names) > 1 else None)
        | {"opacity": 0.3 if len(names) > 1 else 1}  # so that the lines show over it
        if name == "benefits"
        else display.line(
            years,
            flows[name],
            in_words(name),
            colour=place + ("benefits" not in names),
            dash=("solid", "solid", "dash", "dot", "dash", "dot")[place],
        )
        for place, name in enumerate(names)
    ]
    chart = display.chart(traces, x="Year from the valuation date", y="Amount, not discounted")
    yield Figure(title, chart, style="short")
    yield Table(
        "The figures by year",
        ["Year", *map(in_words, names)],
        [
            [str(year), *(figures(amount, form) for amount in amounts)]
            for year, *amounts in flows.select("projection_year", *names).rows()
        ],
        style="dense narrow",
        folded=True,
    )


def sensitivities(rows: pl.DataFrame, liability: float, form: str) -> Table:
    sums = rows.group_by("assumption").agg(
        map(total, ("liability", "liability_change", "normal_cost"))
    )
    found = sorted(sums.rows(), key=lambda row: (-abs(row[2] or 0), row[0]))
    has_cost = bool(sums["normal_cost"].sum())
    reach = abs(found[0][2] or 0) or 1
    cells: list[list[Cell]] = []
    for assumption, stressed, change, cost in found:
        end = round(50 + 50 * (change or 0) / reach, 1)
        cells.append(
            [
                _STRESSES.get(assumption, in_words(assumption)),
                figures(stressed, form),
                figures(change, f"+{form}"),
                figures(change / liability if liability and change is not None else None, "+.1%"),
                Span(min(end, 50), max(end, 50), line=50),
                *[figures(cost, form)] * has_cost,
            ]
        )
    headings = ["Assumption", "Liability", "Change", "", "", *["Normal cost"] * has_cost]
    return Table("Sensitivities, one assumption at a time", headings, cells)
