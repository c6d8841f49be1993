"""The SQL that sets tables of rates side by side."""

from typing import NamedTuple

from mortalitylab.errors import InputError
from mortalitylab.explorer.experience import conditions, crude_rate, where
from mortalitylab.explorer.outline import Outline
from mortalitylab.explorer.requests import Filter, ViewRequest
from mortalitylab.warehouse.statements import identifier, literal

CRUDE = "Crude"
_EARLIER_RUNS = 24


class RateSource(NamedTuple):
    """Where one curve's rates are."""

    table: str
    rate: str = "avg(q)"
    tests: tuple[str, ...] = ()


def table_of(outline: Outline) -> tuple[str, str]:
    """The study's own table, and the clock that it runs by."""
    if outline.has("crude_rates", "policy_year") and not outline.has("life_table", "q"):
        return "lapse_table" if outline.has("lapse_table", "q") else "crude_rates", "policy_year"
    return "life_table" if outline.has("life_table", "q") else "crude_rates", "age"


def sources_of(outline: Outline) -> dict[str, RateSource]:
    """Every curve that can be drawn, by its name."""
    own, clock = table_of(outline)
    ultimate = ("policy_year IS NULL",) if clock == "age" else ()
    found = {CRUDE: RateSource("exposure", crude_rate(outline))}
    if own != "crude_rates":
        found["Graduated"] = RateSource(own, tests=ultimate)
    if outline.has("standard_rates", "q"):
        found["Standard"] = RateSource("standard_rates")
    expected = "1 - exp(-sum(expected_events) / nullif(sum(central_exposure), 0))"
    if outline.uses_initial_exposure:
        expected = "sum(expected_events) / nullif(sum(initial_exposure), 0)"
    for basis in outline.levels("experience", "basis") if outline.columns("experience") else ():
        tests = (f"basis = {literal(basis)}", "expected_events IS NOT NULL")
        found[f"Expected: {basis}"] = RateSource("experience", expected, tests)
    if outline.has("candidate_rates", "q"):
        column = next(
            n for n in reversed(outline.columns("candidate_rates")) if n.rstrip("_") == "candidate"
        )
        for name in outline.levels("candidate_rates", column):
            tests = (f"{column} = {literal(name)}", *ultimate)
            found[f"Candidate: {name}"] = RateSource("candidate_rates", tests=tests)
    if own == "crude_rates" or not outline.runs:
        return found
    runs = {f"Run {run['run_id']}": run["run_id"] for run in outline.runs[1 : 1 + _EARLIER_RUNS]}
    if "version" in outline.columns("history.approvals"):
        approved = outline.rows(
            "SELECT version, run_id FROM history.approvals ORDER BY approved_at"
        )
        runs = {f"Approved: {row['version']}": row["run_id"] for row in approved} | runs
    for name, run_id in runs.items():
        found[name] = RateSource(f"history.{own}", tests=(f"run_id = {run_id}", *ultimate))
    return found


def rates_sql(outline: Outline, asked: ViewRequest) -> str:
    """A row for each age or policy year of one group, and a column for each curve."""
    (own, clock), sources = table_of(outline), sources_of(outline)
    curves = [n for n in sources if n in (CRUDE, "Graduated", "Standard") or n.startswith("Exp")]
    curves = list(
        dict.fromkeys([*(curves if asked.curves is None else asked.curves), *(asked.ratio or ())])
    )
    if unknown := [name for name in curves if name not in sources]:
        raise InputError(f"The warehouse no longer has {unknown[0]!r}. Choose another table.")
    if not curves:
        raise InputError("Choose a table to show.")
    chosen = {each.name: each for each in asked.group}
    group = [
        chosen.get(label) or Filter(name=label, level=next(iter(outline.levels(own, label)), None))
        for label in outline.labels(own)
    ]
    parts = []
    for place, name in enumerate(curves, 1):
        table, rate, tests = sources[name]
        held = {column.casefold() for column in outline.columns(table)}
        own_group = [each for each in group if each.name.casefold() in held]
        # Another run or a candidate may have one table for every level of a column.
        is_loose = table == "candidate_rates" or table.startswith("history.")
        alike = [f"coalesce({test}, true)" if is_loose else test for test in conditions(own_group)]
        # Or it may have several for this group, and their mean would be nobody's rate.
        single = "\n    HAVING count(*) = 1" if is_loose else ""
        parts.append(
            f"rates_{place} AS (\n    SELECT {clock}, {rate} AS q\n    FROM {table}"
            f"{where([*tests, *alike], '    ')}\n    GROUP BY {clock}{single}\n)"
        )
    shown = [f"rates_{place}.q AS {identifier(name)}" for place, name in enumerate(curves, 1)]
    if asked.ratio:
        over, under = (curves.index(name) + 1 for name in asked.ratio)
        shown.append(f"rates_{over}.q / nullif(rates_{under}.q, 0) AS ratio")
    joins = "".join(f"\nFULL JOIN rates_{n} USING ({clock})" for n in range(2, len(curves) + 1))
    ctes, columns = ",\n".join(parts), ",\n    ".join([clock, *shown])
    return f"WITH {ctes}\nSELECT\n    {columns}\nFROM rates_1{joins}\nORDER BY {clock}"
