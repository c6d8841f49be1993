"""The SQL of a slice of the experience, written as an analyst would write it."""

from collections.abc import Iterable

from mortalitylab.errors import InputError
from mortalitylab.estimation.credibility import FULL_CREDIBILITY
from mortalitylab.explorer.outline import CLOCKS, Outline, where
from mortalitylab.explorer.requests import Filter, ViewRequest
from mortalitylab.warehouse.statements import identifier, leading, literal

_TYPICAL_AMOUNT = "central_exposure_amount_squared / nullif(central_exposure_amount, 0)"


def experience_sql(outline: Outline, asked: ViewRequest) -> str:
    """A row for each cell of the slice or, at its foot, for each policy."""
    table = "experience" if asked.basis else "exposure"
    known = [*outline.labels(table), *CLOCKS]
    keys = list(dict.fromkeys(filter(None, (asked.panels, asked.series, asked.across))))
    for name in (*keys, *(each.name for each in asked.filters)):
        if name not in known:
            raise InputError(f"This run has no column {name!r}. Choose another.")
    amount = "_amount" * (asked.weight == "amount")
    tests = [*outline.own_rows, *conditions(asked.filters)]
    if asked.policies:
        return _policies(asked.basis, amount, tests, outline.labels(table))
    if asked.basis:
        tests.insert(0, f"basis = {literal(asked.basis)}")
    years, divisor, events = _measured(outline, table, amount)
    sums = [f"sum({years}) AS exposure", f"sum({events}) AS actual"]
    crude = "1 - exp(-actual / nullif(exposure, 0)) AS q"
    if outline.uses_initial_exposure:
        sums.append(f"sum({divisor}) AS initial_exposure")
        crude = "actual / nullif(initial_exposure, 0) AS q"
    shown = ["exposure", "actual", crude]
    if asked.basis:
        # As in the report, a cell that the basis has no rate for is in no ratio.
        tests.append("expected_events IS NOT NULL")
        sums.append(f"sum(expected_events{amount}) AS expected_events")
        ratio, effective = "ae(actual, expected_events)", "actual"
        if amount:
            sums.append(f"sum(expected_events_amount * {_TYPICAL_AMOUNT}) AS variance")
            ratio = "ae(actual, expected_events, variance := variance)"
            effective = "actual * expected_events / nullif(variance, 0)"
        credibility = f"least(1, sqrt({effective} / {FULL_CREDIBILITY:g})) AS credibility"
        shown[2:] = ["expected_events AS expected", f"unnest({ratio})", crude, credibility]
    return _statement(table, keys, asked.bands, sums, shown, tests)


def crude_rate(outline: Outline) -> str:
    """The aggregate that gives q, by the study's weight, from rows of `exposure`."""
    years, divisor, events = _measured(
        outline, "exposure", "_amount" * (outline.weight == "amount")
    )
    if outline.uses_initial_exposure:
        return f"sum({events}) / nullif(sum({divisor}), 0)"
    return f"1 - exp(-sum({events}) / nullif(sum({years}), 0))"


def conditions(filters: Iterable[Filter]) -> list[str]:
    """Each filter as SQL."""
    tests = []
    for each in filters:
        column = _column(each.name)
        if each.name in CLOCKS and (each.low, each.high) != (None, None):
            low, high = each.low or 0, 9999 if each.high is None else each.high
            tests.append(f"{column} BETWEEN {low} AND {high}")
        else:
            tests.append(
                column + (" IS NULL" if each.level is None else f" = {literal(each.level)}")
            )
    return tests


def _column(name: str) -> str:
    return name if name in CLOCKS else identifier(name)


def _measured(outline: Outline, table: str, amount: str) -> tuple[str, str, str]:
    """Central and initial exposure, and events. Only `experience` has its allowances made."""
    years, divisor, events = (
        f"{n}{amount}" for n in ("central_exposure", "initial_exposure", "events")
    )
    if table == "exposure":
        if outline.has(table, "product_limit_exposure"):
            divisor = f"coalesce(product_limit_exposure{amount}, {divisor})"
        if outline.has(table, "share_reported"):
            years, divisor = (f"{each} * coalesce(share_reported, 1)" for each in (years, divisor))
        if outline.has(table, "year_weight"):
            weighted = (f"{each} * coalesce(year_weight, 1)" for each in (years, divisor, events))
            years, divisor, events = weighted
    return years, divisor, events


def _statement(
    table: str,
    keys: list[str],
    bands: dict[str, int],
    sums: list[str],
    shown: list[str],
    tests: list[str],
) -> str:
    """The keys go by their position, so that no user's name meets one of ours."""
    grouped, named = [], []
    for place, name in enumerate(keys, 1):
        width, column = bands.get(name, 1) if name in CLOCKS else 1, _column(name)
        first = 1 if name == "policy_year" else 0
        start = (
            f"({column} - 1) // {width} * {width} + 1"
            if first
            else f"{column} // {width} * {width}"
        )
        grouped.append(f"{start if width > 1 else column} AS key_{place}")
        band = f"key_{place} || '-' || (key_{place} + {width - 1})" if width > 1 else f"key_{place}"
        named.append(f"{band} AS {column}")
    order = ", ".join(f"totals.key_{place}" for place in range(1, len(keys) + 1))
    return (
        "WITH totals AS (\n    SELECT\n        "
        + ",\n        ".join([*grouped, *sums])
        + f"\n    FROM {table}{where(tests, '    ')}"
        + ("\n    GROUP BY ALL" if keys else "\n    HAVING count(*) > 0")
        + "\n)\nSELECT\n    "
        + ",\n    ".join([*named, *shown])
        + "\nFROM totals"
        + (f"\nORDER BY {order}" if keys else "")
    )


def _policies(basis: str | None, amount: str, tests: list[str], labels: list[str]) -> str:
    expected = f"\n    sum(expected_events{amount}) AS expected," if basis else ""
    chosen = f"on_basis := {literal(basis)}" if basis else ""
    return (
        f"SELECT\n    id, {leading(map(identifier, labels))}\n"
        f"    sum(central_exposure{amount}) AS exposure,{expected}\n"
        f"    sum(events{amount}) AS actual\n"
        f"FROM policy_experience({chosen}){where(tests)}\n"
        f"GROUP BY ALL\nORDER BY sum(events{amount}) DESC, exposure DESC, id"
    )
