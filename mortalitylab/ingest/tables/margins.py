"""Reading margins, and the other small files of figures that go with them."""

from collections.abc import Sequence
from typing import Any

import polars as pl

from mortalitylab.errors import InputError
from mortalitylab.groups import ByColumns, for_each_value
from mortalitylab.ingest.parsing.fields import Field, Layout
from mortalitylab.ingest.parsing.staging import ReadPlan, read_whole
from mortalitylab.ingest.sources.lookup import Sources
from mortalitylab.mortality.margins import Margin
from mortalitylab.options import MARGIN_CLOCKS, margin_steps


def read_margins(choice: Any, sources: Sources, by: tuple[str, ...]) -> ByColumns[Margin]:
    """A number, steps by `age` or `policy_year`, a file of those, or one for each group."""
    if isinstance(choice, str):
        choice = _read_file(choice, sources)
    if not isinstance(choice, dict):
        choice = {"age": {0: choice}}
    if not choice.keys() & MARGIN_CLOCKS:
        return for_each_value(choice, by, lambda each: read_margins(each, sources, by))
    clock, steps = margin_steps(choice)
    build = Margin.by_age if clock == "age" else Margin.by_policy_year
    return ByColumns((), {(): build(steps)})


def read_figures(
    path: str, sources: Sources, what: str, numbers: Sequence[str], words: Sequence[str] = ()
) -> pl.DataFrame:
    """Some columns of a file, none of which may be blank."""
    rows, _ = read_whole(path, sources, lambda _: _plan(numbers, words), what)
    return rows.select(*words, *numbers)


def _plan(numbers: Sequence[str], words: Sequence[str] = ()) -> ReadPlan:
    fields = [Field(name, "number", required=True, large=False) for name in numbers]
    fields += [Field(name, "text", required=True) for name in words]
    return ReadPlan(fields, "ingest/unjudged", fragments={"statuses": "FROM parsed"})


def _read_file(path: str, sources: Sources) -> dict[str, Any]:
    def clocks(layout: Layout) -> list[str]:
        return [clock for clock in MARGIN_CLOCKS if layout.has(clock)] or ["age"]

    what = "a file of margins, by age or by policy_year"
    rows, layout = read_whole(path, sources, lambda each: _plan([*clocks(each), "margin"]), what)
    choice = {clock: dict(rows[clock, "margin"].rows()) for clock in clocks(layout)}
    try:
        clock, steps = margin_steps(choice)
        if len(steps) < rows.height:
            raise ValueError(f"it has more than one row for some {clock}")
    except ValueError as error:
        raise InputError(f"{path} is not {what}: {error}.") from error
    return choice
