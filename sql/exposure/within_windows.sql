-- One row for each record and unbroken stretch of the study that holds its time or its event.

SELECT
    * EXCLUDE (first_day, after_day) REPLACE (
        greatest(observed_from, first_day) AS observed_from,
        least(observed_until, after_day) AS observed_until,
        if(event_day >= first_day AND event_day < after_day, event_day, NULL) AS event_day
    )
FROM {records}
CROSS JOIN (VALUES {stretches}) AS stretches (first_day, after_day)
WHERE greatest(observed_from, first_day) < least(observed_until, after_day)
    OR (event_day >= first_day AND event_day < after_day)
