"""`data.duplicates = "merge"`: repeats count once, and overlapping periods of an id are joined."""

from collections import Counter
from functools import partial

from mortalitylab.estimation.events import TIE_TOLERANCE
from mortalitylab.ingest.partitions.parts import Partitions
from mortalitylab.ingest.records.deaths import CLOCKS, apply_deaths, count_deaths
from mortalitylab.ingest.records.event_files import Census
from mortalitylab.warehouse.statements import Connection, leading, run_file

# A record's own period, as numbers, whatever the study observes of it.
PERIODS = {
    "census": {
        "begins": "greatest(issue_date, entry_date) - DATE '1970-01-01'",
        "ends": "exit_date - DATE '1970-01-01'",
    },
    "spells": {"begins": "entry_age", "ends": "exit_age"},
}
_BEGINNINGS = {"census": ("issue_date", "entry_date", "issue_age"), "spells": ("entry_age",)}
_ISSUE_AGES = "issue_age - min(issue_age) OVER (PARTITION BY id, issue_date)"


def merge_duplicates(parts: Partitions, census: Census) -> None:
    """Merge the rows of each id in `unjudged`, and count them in the reconciliation.

    Parameters
    ----------
    parts
        The data, of which each part holds all the rows of its ids.
    census
        What was staged. In snapshots, only exact repeats are merged.
    """
    columns = [field.column for field in census.fields]
    step = partial(_merge, census.shape.kind, columns, bool(census.data.snapshot_date))
    counts = sum(parts.rewrite(step, "unjudged"), Counter[str]())
    census.found.add(
        "repeats_merged", "Rows that repeat another, and count once", counts["repeats"]
    )
    text = "Rows joined to an overlapping row of their id"
    census.found.add("periods_joined", text, counts["joined"])
    count_deaths(counts, census.found)
    if counts["overridden"]:
        text = "Exits set aside because an overlapping row of the id has no exit"
        census.found.add("exits_overridden", text, counts["overridden"], noted=False)
        census.sources.diagnostics.warn(
            "exits_overridden",
            f"{text}: {counts['overridden']:,}. Those records are taken to be still in force. If "
            "the rows with no exit are out of date, leave them out with data.where.",
        )


def _merge(
    kind: str, columns: list[str], are_snapshots: bool, connection: Connection
) -> Counter[str]:
    repeats = run_file(connection, "ingest/repeats", columns=leading(columns)).item()
    if are_snapshots:
        return Counter(repeats=repeats)
    begins, ends = CLOCKS[kind]["begins"], CLOCKS[kind]["ends"]
    dead = (
        f"SELECT id AS key, {ends} AS died_at, 0 AS grace FROM unjudged WHERE status = 'death' "
        f"AND fault IS NULL AND {ends} >= {begins} AND id IN (FROM repeated_ids)"
    )
    disputed = apply_deaths(connection, kind, "id", dead)["disputed"]
    traits = [c for c in columns if c in ("birth_date", "amount", "life_id") or "label_" in c]
    joined = run_file(
        connection,
        "ingest/join_periods",
        {"tie": TIE_TOLERANCE},
        traits=", ".join(traits + [_ISSUE_AGES] * (kind == "census")),
        beginning=", ".join(_BEGINNINGS[kind]),
        from_the_first=", ".join(f"{name} = joins.earliest.{name}" for name in _BEGINNINGS[kind]),
        **PERIODS[kind],
    ).row(0, named=True)
    return Counter(repeats=repeats, disputed=disputed, **joined)
