"""The warehouse's macro `policy_experience`, which gives the records behind each cell."""

import datetime as dt

from mortalitylab.estimation.events import TIE_TOLERANCE
from mortalitylab.exposure.distinct_lives import counted_view
from mortalitylab.exposure.windows import stretches_sql
from mortalitylab.ingest.options import Scope
from mortalitylab.ingest.records.read import Records
from mortalitylab.warehouse.record_storage import EVERY_COLUMN, HIDDEN
from mortalitylab.warehouse.statements import Connection, identifier, leading, literal, run_file


def _usual_clocks(scope: Scope) -> dict[str, str]:
    """SQL for what each clock of a record nearly always is. Only the exceptions are stored."""
    windows = scope.windows()
    first, after = (windows[0][0], windows[-1][1]) if windows else (dt.date.min, dt.date.max)
    return {
        "observed_from": f"greatest(issue_date, entry_date, DATE '{first}')",
        "observed_until": f"least(exit_date + {int(scope.count_exit_day)}, DATE '{after}')",
        "event_day": "NULL::DATE",
    }


def records_with_clocks(records: Records) -> str:
    """SQL for the kept rows, with what the macro needs of a census as hidden columns."""
    if records.shape.kind != "census":
        return records.query()
    clocks = {name: f"nullif({name}, {sql})" for name, sql in _usual_clocks(records.scope).items()}
    clocks["origin_age"] = "NULL" if records.shape.age == "birthday" else "origin_age"
    clocks["origin_age"] += "::SMALLINT"
    return records.query(*(f"{value} AS {HIDDEN}{name}" for name, value in clocks.items()))


def write_policy_macro(connection: Connection, scope: Scope) -> None:
    """Create `policy_experience` in the open warehouse, for the [study] of its latest run."""
    stored = connection.sql(f"FROM {EVERY_COLUMN}").columns
    if "id" not in stored:
        connection.execute(
            "CREATE OR REPLACE MACRO policy_experience(on_basis := NULL) AS TABLE "
            "SELECT error('Grouped data has no policies.') AS id;"
            "COMMENT ON MACRO TABLE policy_experience IS 'Needs a census or spells'"
        )
        return
    staged, kind = scope.label_names, "census" if "exit_date" in stored else "spells"
    users = leading(f"{identifier(label)} AS {name}" for name, label in staged.items())
    ours = f"entry_age, exit_age, (status = {literal(scope.decrement)})::INTEGER AS event_count"
    if kind == "census":
        usual = _usual_clocks(scope).items()
        ours = (
            f"{leading(f'coalesce({HIDDEN}{name}, {sql}) AS {name}' for name, sql in usual)} "
            "exit_date, "
            f"coalesce({'amount_paid, ' * ('amount_paid' in stored)} amount) AS claim, "
            f"coalesce({HIDDEN}origin_age, 0) AS origin_age, "
            "coalesce(issue_date, entry_date) AS policy_origin, "
            f"CASE WHEN {HIDDEN}origin_age IS NULL THEN birth_date ELSE policy_origin END "
            "AS age_origin"
        )
    has_lives = "life_id" in stored
    connection.execute(
        f"CREATE OR REPLACE VIEW internal.kept AS SELECT {users} id, amount, {ours}, "
        f"{'life_id, ' * has_lives} 0 AS file_number, 0 AS walked_line FROM {EVERY_COLUMN}"
    )
    counted_view(connection, kind, scope, has_lives, schema="internal.")
    [(has_years,)] = connection.execute("SELECT count(policy_year) > 0 FROM exposure").fetchall()
    by_policy_year = has_years and scope.decrement != "death"
    run_file(
        connection,
        f"exposure/policy_{kind}",
        labels=leading(staged),
        stretches=stretches_sql(scope),
        policy_years=str(has_years),
        rate_origin="policy_origin" if by_policy_year else "age_origin",
        exit_days=str(int(scope.count_exit_day)),
        tie=repr(TIE_TOLERANCE),
    )
    run_file(
        connection,
        "exposure/policy_experience",
        labels=leading(staged),
        claim="claim" if kind == "census" else "amount",
        expected_years="years" if scope.method == "exact" else "(years + years_left)",
        cell_labels=leading(f"experience.{identifier(b)} AS {a}" for a, b in staged.items()),
        public_labels=leading(f"own.{a} AS {identifier(b)}" for a, b in staged.items()),
        own_labels=leading(f"own.{name}" for name in staged),
        same_labels="".join(f"own.{n} IS NOT DISTINCT FROM cells.{n} AND " for n in staged),
    )
