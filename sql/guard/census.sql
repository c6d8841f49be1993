-- One row for each group and day on which records come under observation, leave it or have an event.
-- A record's `ageing` grows by a tenth with each year of age, much as its mortality does.

WITH weighted AS NOT MATERIALIZED (
    SELECT
        {labels} observed_from, observed_until, event_day, amount,
        exp(0.1 * (origin_age - (age_origin - DATE '1960-01-01') / 365.25)) AS ageing
    FROM kept
),

changes AS (
    SELECT {labels} observed_from AS day, 1 AS sign, amount, ageing FROM weighted
    UNION ALL
    SELECT {labels} observed_until, -1, amount, ageing FROM weighted
),

joining AS (
    SELECT
        {labels} day,
        count(*)::DOUBLE AS moves,
        sum(sign)::DOUBLE AS lives,
        sum(sign * amount) AS amount,
        sum(sign * amount * amount) AS amount_squared,
        sum(sign * ageing) AS ageing,
        sum(sign * ageing * ageing) AS ageing_squared
    FROM changes
    GROUP BY ALL
),

claims AS (
    SELECT {labels} event_day AS day, count(*)::DOUBLE AS events, sum(amount) AS events_amount
    FROM weighted
    WHERE event_day IS NOT NULL
    GROUP BY ALL
)

FROM joining
UNION ALL BY NAME
FROM claims;
