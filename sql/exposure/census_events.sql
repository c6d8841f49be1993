-- One row for each group and exact age at which lives come under observation or leave it.
-- A record gives one spell in each unbroken stretch of the study.

WITH stretches AS (
    SELECT unnest($first_days::DATE[]) AS first_day, unnest($after_days::DATE[]) AS after_day
),

spells AS (
    SELECT
        {labels}
        age_origin,
        origin_age,
        coalesce(event_day >= first_day AND event_day < after_day, false) AS is_event,
        greatest(observed_from, first_day) AS from_day,
        least(observed_until, after_day) AS until_day
    FROM counted
    CROSS JOIN stretches
    WHERE lives = 1 AND (is_event OR from_day < until_day)
),

-- An event on the day of entry happens half way through that day, so that the life is at risk.
moves AS (
    SELECT
        {labels}
        age_origin,
        origin_age,
        is_event,
        unnest([true, false]) AS is_entry,
        unnest([from_day, until_day]) AS day,
        unnest([0, if(from_day = until_day, 0.5, 0)]) AS part_day
    FROM spells
),

placed AS (
    SELECT *, completed_years(age_origin, day) AS years FROM moves
),

aged AS (
    SELECT *, anniversary(age_origin, years) AS last_anniversary FROM placed
)

SELECT
    {labels}
    origin_age + years + (day - last_anniversary + part_day::DOUBLE)
        / (anniversary(age_origin, years + 1) - last_anniversary) AS age,
    count(*) FILTER (is_entry) AS entries,
    count(*) FILTER (NOT is_entry) AS exits,
    count(*) FILTER (is_event AND NOT is_entry) AS events
FROM aged
GROUP BY ALL;
