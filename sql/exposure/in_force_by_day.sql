-- One row for each group and day on which the number of records observed changes.

SELECT {labels} day, sum(change)::DOUBLE AS change
FROM (
    SELECT {labels} observed_from AS day, 1 AS change FROM {studied} WHERE observed_from < observed_until
    UNION ALL
    SELECT {labels} observed_until, -1 FROM {studied} WHERE observed_from < observed_until
)
GROUP BY ALL;
