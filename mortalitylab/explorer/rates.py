"""The SQL that sets tables of rates side by side."""

from typing import NamedTuple

from mortalitylab.errors import InputError
from mortalitylab.explorer.experience import conditions, crude_rate
from mortalitylab.explorer.outline import Outline, where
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
    own = "life_table" if outline.decrement == "death" else "lapse_table"
    by_year = own == "lapse_table" and outline.has("exposure", "policy_year")
    return own if outline.has(own, "q") else "crude_rates", "policy_year" if by_year else "age"


def select_years(outline: Outline) -> list[int]:
    """The policy years in which the study's life table has select rates."""
    return list(filter(None, outline.levels("life_table", "policy_year")))


def sources_of(outline: Outline, policy_year: int | None = None) -> dict[str, RateSource]:
    """Every curve that can be drawn, by its name: ultimate, or in one select `policy_year`."""
    own, clock = table_of(outline)
    ultimate = ("policy_year IS NULL",) if clock == "age" else ()
    # The experience is that of the same policy years as the rates that are drawn over it.
    observed = tuple(f"policy_year > {last}" for last in select_years(outline)[-1:])
    if policy_year:
        ultimate = observed = (f"policy_year = {policy_year}",)
    found = {CRUDE: RateSource("exposure", crude_rate(outline), observed)}
    if own != "crude_rates":
        found["Graduated"] = RateSource(own, tests=ultimate)
    if outline.has("standard_rates", "q"):
        name = "Standard" if outline.has_standard else "Standard for younger ages"
        found[name] = RateSource("standard_rates", tests=("false",) * bool(policy_year))
    amount = "_amount" * (outline.weight == "amount")
    events = f"sum(expected_events{amount})"
    expected = f"1 - exp(-{events} / nullif(sum(central_exposure{amount}), 0))"
    if outline.uses_initial_exposure:
        expected = f"{events} / nullif(sum(initial_exposure{amount}), 0)"
    for basis in outline.levels("experience", "basis") if outline.columns("experience") else ():
        tests = (f"basis = {literal(basis)}", "expected_events IS NOT NULL", *observed)
        found[f"Expected: {basis}"] = RateSource("experience", expected, tests)
    if outline.has("candidate_rates", "q"):
        column = next(
            n for n in reversed(outline.columns("candidate_rates")) if n.rstrip("_") == "candidate"
        )
        for name in outline.levels("candidate_rates", column):
            tests = (f"{column} = {literal(name)}", *ultimate)
            found[f"Candidate: {name}"] = RateSource("candidate_rates", tests=tests)
    if own == "crude_rates" or outline.is_shared:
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
    (own, clock), sources = table_of(outline), sources_of(outline, asked.policy_year)
    curves = [n for n in sources if n.startswith((CRUDE, "Graduated", "Standard", "Expected"))]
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
            f"{where([*outline.own_rows, *tests, *alike], '    ')}\n    GROUP BY {clock}{single}\n)"
        )
    shown = [f"rates_{place}.q AS {identifier(name)}" for place, name in enumerate(curves, 1)]
    if asked.ratio:
        over, under = (curves.index(name) + 1 for name in asked.ratio)
        shown.append(f"rates_{over}.q / nullif(rates_{under}.q, 0) AS ratio")
    joins = "".join(f"\nFULL JOIN rates_{n} USING ({clock})" for n in range(2, len(curves) + 1))
    ctes, columns = ",\n".join(parts), ",\n    ".join([clock, *shown])
    return f"WITH {ctes}\nSELECT\n    {columns}\nFROM rates_1{joins}\nORDER BY {clock}"
