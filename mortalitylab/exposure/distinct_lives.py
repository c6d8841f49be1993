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
    """Make the view `counted`, in which a life with several policies counts once.

    It is the view `kept` with two more columns: `lives`, which is 1 on the policy that carries the
    life's count, and `life_amount`, the life's total amount. A census also gets the table `days`.

    Parameters
    ----------
    connection
        The workspace that holds the records.
    records
        The study's records, as `read_records` gives them.
    """
    shape, scope = records.shape, records.scope
    if shape.kind == "census":
        run_file(connection, "exposure/days")
    if shape.kind != "grouped":
        counted_view(connection, shape.kind, scope, shape.has_lives)


def counted_view(
    connection: Connection, kind: str, scope: Scope, has_lives: bool, schema: str = ""
) -> None:
    """Make the view `counted` from the view `kept`, in a workspace or a warehouse.

    Parameters
    ----------
    connection
        The workspace that holds the records.
    kind
        "census" or "spells".
    scope
        The [study] section.
    has_lives
        Whether the records have a `life_id`.
    schema
        The schema of both views, with its dot; empty for the default.
    """
    if has_lives and scope.decrement == "death":
        by = leading(label_columns(len(scope.by)))
        run_file(connection, "exposure/lives", by=by, schema=schema, **_COLUMNS[kind])
    else:
        connection.execute(
            f"CREATE OR REPLACE VIEW {schema}counted AS "
            f"SELECT *, 1 AS lives, amount AS life_amount FROM {schema}kept"
        )
