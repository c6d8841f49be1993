-- One row for each group and day on which records come under observation, leave it or have an event.

WITH moves AS (
    SELECT {labels} observed_from AS day, count(*) AS joining, 0 AS events FROM kept GROUP BY ALL
    UNION ALL
    SELECT {labels} observed_until, -count(*), 0 FROM kept GROUP BY ALL
    UNION ALL
    SELECT {labels} event_day, 0, count(*) FROM kept WHERE event_day IS NOT NULL GROUP BY ALL
)

SELECT {labels} day, sum(joining)::DOUBLE AS joining, sum(events)::DOUBLE AS events, 0::DOUBLE AS years
FROM moves
GROUP BY ALL;
