-- One row for each group and day on which records come under observation, leave it or have an event.

WITH moves AS (
    SELECT {labels} observed_from AS day, 1 AS joining, 0 AS events FROM kept
    UNION ALL
    SELECT {labels} observed_until, -1, 0 FROM kept
    UNION ALL
    SELECT {labels} event_day, 0, 1 FROM kept WHERE event_day IS NOT NULL
)

SELECT {labels} day, sum(joining)::DOUBLE AS joining, sum(events)::DOUBLE AS events, 0::DOUBLE AS years
FROM moves
GROUP BY ALL;
