-- One row for each group and exact age at which lives come under observation or leave it, in one
-- unbroken stretch of the study.

-- Moving a life's dates back by the same days puts its birthdays on 1 March, and keeps its ages.
WITH spells AS NOT MATERIALIZED (
    SELECT
        {labels}
        origin_age::INTEGER - march_year AS age_less_year,
        coalesce(event_day >= $first_day AND event_day < $after_day, false) AS is_event,
        greatest(observed_from, $first_day) - days_from_march AS from_day,
        least(observed_until, $after_day) - days_from_march AS until_day
    FROM counted
    INNER JOIN days ON days.day = age_origin
    WHERE lives = 1
        AND (greatest(observed_from, $first_day) < least(observed_until, $after_day) OR is_event)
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
        count_if(is_event) AS events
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
