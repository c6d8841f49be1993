"""The columns of grouped data, and how a band or a mark of a subtotal is read from a row."""

from collections.abc import Iterator
from functools import partial

from mortalitylab.errors import InputError
from mortalitylab.groups import normal_name
from mortalitylab.ingest.options import Scope
from mortalitylab.ingest.parsing.fields import Field, Layout
from mortalitylab.ingest.records.subtotals import marks_of_row

CLOCKS = ("age", "issue_age", "policy_year", "years_in_force")
_NOT_APPLICABLE = "not (applicable|available)"
# Read only in a study by amount, and only if the file lacks our own names.
_OTHER_NAMES = {
    "deaths_amount": ("death_amount", "claim_amount", "claims_amount", "amount_claimed"),
    "exposure_amount": ("amount_exposed", "exposed_amount", "amount_exposure"),
}


def grouped_fields(layout: Layout, scope: Scope) -> tuple[Field, ...]:
    """Every staged column. One that the file lacks, or that is not used, is null."""
    events = _one_of(layout, "deaths", "events")
    is_unsaid = not {"deaths", "events"} & set(map(normal_name, layout.renamed))
    if scope.decrement != "death" and is_unsaid and layout.has("deaths") and layout.has("events"):
        raise InputError(
            f"{layout.source.file.name} has both deaths and events. Say which are the "
            f'{scope.decrement}s, as in columns = {{ events = "events" }} under [data].'
        )
    has_years = layout.has("policy_year") or layout.has("years_in_force")
    needs = [("deaths", "events"), ("exposure",)]
    if not (has_years and scope.decrement != "death"):
        needs.insert(0, ("age", "issue_age") if has_years or layout.has("issue_age") else ("age",))
    if scope.policy_years or (layout.has("issue_age") and not layout.has("age")):
        needs.append(("policy_year", "years_in_force"))
    layout.require_each(needs)
    used = [name for name in CLOCKS if layout.has(name)]
    used = [name for name in used if name != "issue_age" or "age" not in used]
    return (
        *(field for name in CLOCKS for field in _band(name, name in used)),
        Field(events or "deaths", "number", required=True, staged_as="deaths"),
        Field("exposure", "number", required=True),
        Field("year", "number", required=layout.has("year")),
        *_amounts(layout, scope),
        Field("", "boolean", staged_as="has_no_exposure", reader=_has_no_exposure),
        Field("", "text", staged_as="marks", reader=marks_of_row),
    )


def _one_of(layout: Layout, *names: str) -> str | None:
    """The name that the user has given to a column, or else the first that the file has."""
    given = [name for name in names if name in map(normal_name, layout.renamed)]
    return next(iter(given or filter(layout.has, names)), None)


def _band(name: str, is_used: bool) -> Iterator[Field]:
    """The first and last year of a band. `data.where` sees the first."""
    if not is_used:
        yield from (Field("", "number", staged_as=each) for each in (name, f"{name}_to"))
        return
    yield Field(name, "number", required=True, reader=partial(_end_of_band, name, 1))
    yield Field("", "number", staged_as=f"{name}_to", reader=partial(_end_of_band, name, 2))


def _end_of_band(name: str, end: int, layout: Layout) -> str:
    position = layout.position(name)
    if position is None or layout.is_typed(position, "number"):
        return layout.read(Field(name, "number"))
    return f"band({layout.text(position)}, {int(name == 'policy_year')})[{end}]"


def _amounts(layout: Layout, scope: Scope) -> Iterator[Field]:
    others = _OTHER_NAMES if scope.weight == "amount" else {}
    events = _one_of(layout, "deaths_amount", "events_amount", *others.get("deaths_amount", ()))
    exposure = _one_of(layout, "exposure_amount", *others.get("exposure_amount", ()))
    if not (events and exposure):
        if others or {events, exposure} & set(map(normal_name, layout.renamed)):
            lacking = {("deaths_amount", "events_amount"): events, ("exposure_amount",): exposure}
            layout.require_each(names for names, found in lacking.items() if not found)
        events = exposure = None
    squared = _one_of(layout, "exposure_amount_squared") if exposure else None
    yield Field(events or "", "number", staged_as="deaths_amount")
    for name, column in ((exposure, "exposure_amount"), (squared, "exposure_amount_squared")):
        yield Field(name or "", "number", required=bool(name), staged_as=column)


def _has_no_exposure(layout: Layout) -> str:
    """SQL that is true where the publisher says that a row has no exposure, and otherwise null."""
    text = f"lower(trimmed(c{layout.position('exposure')}::VARCHAR))"
    return f"nullif(regexp_full_match({text}, '{_NOT_APPLICABLE}'), false)"
