-- One row for each day of death and day of report: the lives, in the study's window or not.
-- A snapshot reports the deaths that it is the first to show.

WITH reports AS (
    SELECT {life} AS life, exit_date AS died, reported_date, {snapshot} AS snapshot, selected
    FROM staged
    WHERE status = $decrement AND fault IS NULL
    {from_file}
),

lives AS (
    SELECT min(died) AS died, min(reported_date) AS reported_date, min(snapshot) AS snapshot
    FROM reports
    GROUP BY life
    HAVING bool_or(selected)
)

SELECT died, reported_date, snapshot, count(*)::DOUBLE AS deaths FROM lives GROUP BY ALL;
