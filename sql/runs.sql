-- One row for each run, with its headline figures.

WITH volumes AS (
    SELECT run_id, sum(events) AS events, round(sum(central_exposure), 1) AS exposure
    FROM history.exposure
    GROUP BY run_id
)

SELECT
    run_id,
    date_trunc('second', started_at) AS started_at,
    status,
    rows_kept,
    rows_rejected,
    events,
    exposure,
    coalesce(split_part(failure, chr(10), 1), if(accepted_change, 'change accepted', NULL)) AS note
FROM history.runs
LEFT JOIN volumes USING (run_id)
ORDER BY run_id;
