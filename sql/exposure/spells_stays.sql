-- One row for each spell, with any exit at its end.

SELECT
    {labels}
    {life} AS id,
    entry_age,
    exit_age,
    CASE
        WHEN event_count = 1 THEN status::VARCHAR
        WHEN status NOT IN ('active', $decrement) THEN status::VARCHAR
    END AS cause
FROM counted
WHERE lives = 1
ORDER BY ALL;
