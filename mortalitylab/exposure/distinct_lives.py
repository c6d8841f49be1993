"""Counting a life once, however many policies it holds."""

from mortalitylab.ingest.options import Scope
from mortalitylab.ingest.parsing.fields import label_columns
from mortalitylab.ingest.records.read import Records
from mortalitylab.warehouse.statements import Connection, leading, run_file

# A record's observed period, its event and the lack of one, and which policy of a life came first.
_COLUMNS = {
    "census": {
        "begins": "observed_from",
        "ends": "observed_until",
        "event": "event_day",
        "no_event": "NULL",
        "seniority": "policy_origin",
    },
    "spells": {
        "begins": "entry_age",
        "ends": "exit_age",
        "event": "event_count",
        "no_event": "0",
        "seniority": "entry_age",
    },
}


def count_lives(connection: Connection, records: Records) -> None:
    """Make the view `counted`: `kept`, with each row's weight as `lives` and its `life_amount`.

    A census also gets the table `days`, to look its dates up in.
    """
    shape, scope = records.shape, records.scope
    if shape.kind == "census":
        run_file(connection, "exposure/days")
    if shape.kind != "grouped":
        counted_view(connection, shape.kind, scope, shape.has_lives)


def counted_view(
    connection: Connection, kind: str, scope: Scope, has_lives: bool, schema: str = ""
) -> None:
    """Make `counted` from the `kept` of some schema."""
    if has_lives and scope.decrement == "death":
        by = leading(label_columns(len(scope.by)))
        run_file(connection, "exposure/lives", by=by, schema=schema, **_COLUMNS[kind])
    else:
        connection.execute(
            f"CREATE OR REPLACE VIEW {schema}counted AS "
            f"SELECT *, 1 AS lives, amount AS life_amount FROM {schema}kept"
        )
