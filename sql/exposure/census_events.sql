-- One row for each group and exact age at which lives come under observation or leave it, in one
-- unbroken stretch of the study.

-- The records are already cut to the study, so a stretch that is all of it need not cut them again.
WITH stretch AS NOT MATERIALIZED (
    SELECT * REPLACE (
        if($is_whole, observed_from, greatest(observed_from, $first_day)) AS observed_from,
        if($is_whole, observed_until, least(observed_until, $after_day)) AS observed_until,
        if($is_whole OR event_day >= $first_day AND event_day < $after_day, event_day, NULL)
            AS event_day
    )
    FROM counted
),

-- Moving a life's dates back by the same days puts its birthdays on 1 March, and keeps its ages.
spells AS NOT MATERIALIZED (
    SELECT
        {labels}
        origin_age::INTEGER - march_year AS age_less_year,
        event_day,
        observed_from - days_from_march AS from_day,
        observed_until - days_from_march AS until_day
    FROM stretch
    INNER JOIN days ON days.day = age_origin
    WHERE lives = 1 AND (observed_from < observed_until OR event_day IS NOT NULL)
),

-- An event on the day of entry happens half way through that day, so that the life is at risk.
moves AS (
    SELECT
        {labels}
        age_less_year + march_age + march_age_days / march_age_length AS age,
        count(*) AS entries
    FROM spells
    INNER JOIN days ON days.day = from_day
    GROUP BY ALL
    UNION ALL BY NAME
    SELECT
        {labels}
        age_less_year + march_age
            + (march_age_days + (from_day = until_day)::DOUBLE / 2) / march_age_length AS age,
        count(*) AS exits,
        count(event_day) AS events
    FROM spells
    INNER JOIN days ON days.day = until_day
    GROUP BY ALL
)

SELECT
    {labels}
    age,
    coalesce(sum(entries), 0)::BIGINT AS entries,
    coalesce(sum(exits), 0)::BIGINT AS exits,
    coalesce(sum(events), 0)::BIGINT AS events
FROM moves
GROUP BY ALL;
