-- One row for each life and unbroken stretch of the study, in exact ages, with any exit in it.

WITH stretches AS (
    SELECT unnest($first_days::DATE[]) AS first_day, unnest($after_days::DATE[]) AS after_day
),

stays AS (
    SELECT
        *,
        CASE
            WHEN status = $decrement THEN event_day
            WHEN status <> 'active' THEN exit_date
        END AS left_on,
        coalesce(left_on >= first_day AND left_on < after_day, false) AS has_left,
        greatest(observed_from, first_day) AS from_day,
        least(observed_until, after_day) AS until_day
    FROM counted
    CROSS JOIN stretches
    WHERE lives = 1 AND (has_left OR from_day < until_day)
)

SELECT
    {labels}
    {life} AS id,
    origin_age + exact_years(age_origin, from_day) AS entry_age,
    -- An exit on the day of entry happens half way through that day.
    greatest(origin_age + exact_years(age_origin, until_day), entry_age + 0.5 / 366) AS exit_age,
    CASE WHEN has_left THEN status::VARCHAR END AS cause
FROM stays
ORDER BY ALL;
