-- One row for each snapshot, and one for the days that they observe, from the whole of the data.

CREATE OR REPLACE TABLE snapshots AS
SELECT
    snapshot_date,
    lag(snapshot_date) OVER in_order AS previous_snapshot,
    lead(snapshot_date) OVER in_order AS next_snapshot,
    min(own_exit) AS first_exit,
    max(exit_date) FILTER (status <> 'active') AS last_exit
FROM unjudged
WHERE snapshot_date IS NOT NULL
GROUP BY snapshot_date
WINDOW in_order AS (ORDER BY snapshot_date);

-- Only survivors are seen before the first snapshot, and no exits after the last, unless those
-- snapshots hold the exits of such times too.
CREATE OR REPLACE TABLE horizon AS
SELECT
    max(if(
        first_exit < snapshot_date AND $start < snapshot_date
            AND first_exit - $start < coalesce(next_snapshot - snapshot_date, 366),
        $start,
        snapshot_date
    )) FILTER (previous_snapshot IS NULL) AS opens,
    max(if(
        last_exit > snapshot_date AND $end > snapshot_date
            AND $end - last_exit < coalesce(snapshot_date - previous_snapshot, 366),
        $end,
        snapshot_date
    )) FILTER (next_snapshot IS NULL) AS closes
FROM snapshots;

SELECT
    (SELECT count(*) FROM snapshots) AS snapshots,
    greatest(opens, $start) AS opens,
    least(closes, $end) AS closes
FROM horizon;
