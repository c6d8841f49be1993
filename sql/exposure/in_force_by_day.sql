-- One row for each group and day on which the number of records observed changes.

SELECT {labels} day, sum(change)::DOUBLE AS change
FROM (
    SELECT {labels} observed_from AS day, 1 AS change FROM kept WHERE observed_from < observed_until
    UNION ALL
    SELECT {labels} observed_until, -1 FROM kept WHERE observed_from < observed_until
)
GROUP BY ALL;
