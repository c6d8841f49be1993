"""A table as a Prophet .fac file. No copy of Prophet itself has been tried on one."""

import csv
import io
from collections.abc import Mapping, Sequence
from pathlib import Path

import polars as pl

from mortalitylab.errors import InputError
from mortalitylab.ingest.sources.prophet import FACTS_HEADING
from mortalitylab.ingest.sources.spreadsheet_text import guarded
from mortalitylab.outputs.drafts import drafting


def write_prophet(
    table: pl.DataFrame, provenance: Mapping[str, object], path: Path, *, by: Sequence[str] = ()
) -> None:
    """Write rows of `life_table` or `lapse_table`, whole or not at all.

    The keys are the `by` columns, the attained age and any policy year. Ultimate rates take the
    policy year after the select period. The provenance follows the table, a fact to a line.
    """
    held = {column.name: column for column in table}
    clocks = [name for name in ("age", "policy_year") if name in held and held[name].count()]
    if "policy_year" in clocks:
        years = held["policy_year"]
        held["policy_year"] = years.fill_null(max(years.drop_nulls()) + 1)
    values, facts = ["q"], dict(provenance)
    for name in ("age_basis", "base_year", "anniversary_share"):
        if name in held and (name == "anniversary_share" or held[name].n_unique() > 1):
            values.append(name)
        elif name in held:
            facts[name] = held[name][0]
    for name in by:
        if "\n" in name or held[name].str.contains("[\r\n]").any():
            raise InputError(f"A Prophet table cannot hold the line break in the column {name!r}.")
    keys = [*by, *clocks]
    rows = pl.DataFrame({str(at): held[name] for at, name in enumerate([*keys, *values])})
    rows = rows.sort(rows.columns[: len(keys)]).with_columns(guarded(pl.col(pl.String)))
    said = {key: " ".join(str(fact).split()) for key, fact in facts.items() if fact is not None}
    footer = pl.DataFrame({"key": list(said), "fact": list(said.values())})
    text = io.StringIO()
    csv.writer(text).writerows(
        [
            [len(values)],
            [f"!{len(keys) + 1}", *keys, *values],
            *(["*", *row] for row in rows.rows()),
            [],
            [FACTS_HEADING],
            *footer.select(guarded(pl.col(pl.String))).rows(),
        ]
    )
    try:
        content = text.getvalue().encode("cp1252")  # which Windows programs expect
    except UnicodeEncodeError:
        content = text.getvalue().encode()
    with drafting(path) as draft:
        draft.write_bytes(content)
