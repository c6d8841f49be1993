"""The SQL of the values: totals, cash flows, scenarios, capital and movement."""

from mortalitylab.errors import InputError
from mortalitylab.explorer.outline import Outline, where
from mortalitylab.explorer.requests import ViewRequest
from mortalitylab.warehouse.statements import identifier
from mortalitylab.warehouse.tables import TABLES

# The table behind each view, and the chart that suits it.
VIEWS = {
    "Policy totals": ("valuation_totals", "totals"),
    "Policy cash flows": ("valuation_cashflows", "cashflows"),
    "Pension totals": ("pension_totals", "totals"),
    "Pension cash flows": ("pension_cashflows", "cashflows"),
    "Scenarios": ("scenarios", "scenarios"),
    "Capital": ("capital", "capital"),
    "Movement": ("movement", "movement"),
}
_SUMMED = ("DOUBLE", "BIGINT")


def views_of(outline: Outline) -> dict[str, str]:
    """The SQL of each view that has any rows."""
    found = {}
    for title, (table, chart) in VIEWS.items():
        source, columns = table + where(outline.own_rows), outline.columns(table)
        if TABLES[table].labels == "none" and not outline.is_shared:
            # The name in `main` may be that of the user's own table.
            columns = outline.columns(f"history.{table}")[1:]
            source = f"history.{table}\nWHERE run_id = {outline.run['run_id']}"
        if not columns or not outline.rows(f"SELECT 1 FROM {source} LIMIT 1"):
            continue
        [counts] = outline.rows(f"SELECT count(COLUMNS(*)) FROM {source}")
        columns = [name for name in columns if counts[name] and name != "study_name"]
        found[title] = f"SELECT {', '.join(map(identifier, columns))}\nFROM {source}"
        ours = {each.name for each in TABLES[table].columns if each.sql_type in _SUMMED}
        ours.discard("liability_duration")  # a mean
        labels = outline.labels(table)
        names = [name for name in columns if name.rstrip("_") in ours and name not in labels]
        sums = ",\n    ".join(f"sum({name}) AS {name}" for name in names)
        if chart == "cashflows":
            found[title] = (
                f"SELECT\n    projection_year,\n    {sums}\nFROM {source}\n"
                "GROUP BY ALL\nORDER BY ALL"
            )
        elif chart == "totals":
            # A total is null if any part of it is.
            whole = ",\n    ".join(
                f"if(count({n}) = count(*), sum({n}), NULL) AS {n}" for n in names
            )
            found[title] += (
                f"\nUNION ALL BY NAME\nSELECT\n    'Total' AS {identifier(columns[0])},"
                f"\n    {whole}\nFROM {source}"
            )
    return found


def values_sql(outline: Outline, asked: ViewRequest) -> str:
    """The view asked for, or else the first."""
    if not (views := views_of(outline)):
        raise InputError("This run valued nothing. Add [valuation] or [pension] to the study.")
    return views.get(asked.what or "", next(iter(views.values())))
