-- One row: where the staged rows went, and the share of events and size (amount, or grouped
-- exposure) that was rejected. Rows that `where` rules out count in no share.

WITH judged AS (
    SELECT
        selected,
        observed,
        selected IS NOT false AND fault IS NOT NULL AS rejected,
        selected IS true AND fault IS NULL AS good,
        abs({events}) AS event_count,
        abs({size}) AS size
    FROM staged
    {one_for_each_row}
)

SELECT
    count(*) FILTER (good) AS good_rows,
    count(*) FILTER (rejected) + (SELECT count(*) FROM malformed) AS bad_rows,
    count(*) FILTER (good AND observed) AS kept,
    count(*) FILTER (NOT rejected AND NOT (good AND observed)) AS outside,
    count(*) FILTER (NOT rejected AND selected IS NULL) AS undecided,
    coalesce(sum(event_count) FILTER (rejected), 0)::DOUBLE AS rejected_events,
    coalesce(sum(event_count) FILTER (rejected OR good), 0)::DOUBLE AS events,
    coalesce(sum(size) FILTER (rejected), 0) AS rejected_size,
    coalesce(sum(size) FILTER (rejected OR good), 0) AS size
FROM judged;
