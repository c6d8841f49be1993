"""The SQL of the values: totals, cash flows, scenarios, capital and movement."""

from mortalitylab.errors import InputError
from mortalitylab.explorer.outline import Outline
from mortalitylab.explorer.requests import ViewRequest
from mortalitylab.warehouse.statements import identifier, leading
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


def views_of(outline: Outline) -> dict[str, str]:
    """The SQL of each view that has any rows."""
    found = {}
    for title, (table, chart) in VIEWS.items():
        source, columns = table, outline.columns(table)
        if TABLES[table].labels == "none" and outline.run_id:
            # The name in `main` may be that of the user's own table.
            columns = outline.columns(f"history.{table}")[1:]
            source = f"history.{table}\nWHERE run_id = {outline.run_id}"
        if not columns or not outline.rows(f"SELECT 1 FROM {source} LIMIT 1"):
            continue
        [counts] = outline.rows(f"SELECT count(COLUMNS(*)) FROM {source}")
        columns = [name for name in columns if counts[name]]
        found[title] = f"SELECT {', '.join(map(identifier, columns))}\nFROM {source}"
        if chart == "cashflows":
            numbers = {each.name for each in TABLES[table].columns if each.sql_type == "DOUBLE"}
            flows = [
                n for n in columns if n.rstrip("_") in numbers and n not in outline.labels(table)
            ]
            sums = ",\n    ".join(f"sum({name}) AS {name}" for name in flows)
            keys = f"{leading(['study_name'] * outline.is_shared)}projection_year"
            found[title] = (
                f"SELECT\n    {keys},\n    {sums}\nFROM {table}\nGROUP BY ALL\nORDER BY ALL"
            )
    return found


def values_sql(outline: Outline, asked: ViewRequest) -> str:
    """The view asked for, or else the first."""
    if not (views := views_of(outline)):
        raise InputError("This run valued nothing. Add [valuation] or [pension] to the study.")
    return views.get(asked.what or "", next(iter(views.values())))
