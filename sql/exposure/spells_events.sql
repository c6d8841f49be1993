-- One row for each group and exact age at which lives come under observation or leave it.

WITH moves AS (
    SELECT {labels} entry_age AS age, 1 AS entries, 0 AS exits, 0 AS events FROM counted WHERE lives = 1
    UNION ALL
    SELECT {labels} exit_age, 0, 1, event_count FROM counted WHERE lives = 1
)

SELECT
    {labels}
    age,
    sum(entries)::BIGINT AS entries,
    sum(exits)::BIGINT AS exits,
    sum(events)::BIGINT AS events
FROM moves
GROUP BY ALL;
