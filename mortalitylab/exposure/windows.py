"""Cutting a census's records to the stretches of time that the study does not exclude."""

from mortalitylab.ingest.options import Scope
from mortalitylab.warehouse.statements import sql_file


def stretches_sql(scope: Scope) -> str:
    """Write the study's windows as the rows of a SQL `VALUES` list.

    Parameters
    ----------
    scope
        The [study] section.

    Returns
    -------
    str
        For each unbroken stretch, its first day and the day after its last.
    """
    return ", ".join(f"(DATE '{first}', DATE '{after}')" for first, after in scope.windows())


def within_windows(records: str, scope: Scope) -> str:
    """Write SQL for some records of a census, without the periods that the study excludes.

    Parameters
    ----------
    records
        The name of a view that has `observed_from`, `observed_until` and `event_day`.
    scope
        The [study] section.

    Returns
    -------
    str
        A relation with a row for each record and each stretch in which it is observed.
    """
    if not scope.has_exclusions:
        return records
    template = sql_file("exposure/within_windows").read_text("utf-8")
    return f"({template.format(records=records, stretches=stretches_sql(scope))})"
