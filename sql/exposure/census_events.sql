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
    SELECT {labels} age_less_year, from_day AS day, count(*) AS entries
    FROM spells
    GROUP BY ALL
    UNION ALL BY NAME
    SELECT
        {labels}
        age_less_year,
        until_day AS day,
        from_day = until_day AS is_midday,
        count(*) AS exits,
        count_if(is_event) AS events
    FROM spells
    GROUP BY ALL
),

placed AS (
    SELECT
        *,
        year(day) - (month(day) < 3)::INTEGER AS year,
        day - make_date(year, 3, 1) + if(is_midday, 0.5, 0)::DOUBLE AS days_gone
    FROM moves
)

SELECT
    {labels}
    age_less_year + year + days_gone / (365 + leap_days(year + 1)) AS age,
    coalesce(sum(entries), 0)::BIGINT AS entries,
    coalesce(sum(exits), 0)::BIGINT AS exits,
    coalesce(sum(events), 0)::BIGINT AS events
FROM placed
GROUP BY ALL;
