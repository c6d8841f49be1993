-- One row: the events and the years of exposure that fall in the periods that the study excludes.

SELECT
    count(*) FILTER (
        status = $decrement AND event_day IS NULL AND exit_date BETWEEN observed_from AND $end
        AND days_studied($windows, exit_date - (status <> 'death')::INTEGER, exit_date + 1)
            < 1 + (status <> 'death')::INTEGER
    ) AS events,
    coalesce(sum(
        greatest(observed_until - observed_from, 0) - days_studied($windows, observed_from, observed_until)
    ), 0) / 365.25 AS years
FROM staged
WHERE selected AND fault IS NULL;
