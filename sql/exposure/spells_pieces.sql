-- One row for each spell and year of age that it is at risk in, over (opens, closes] of that year.

CREATE OR REPLACE VIEW pieces AS
WITH spells AS (
    SELECT
        *,
        floor(round(entry_age, 9))::INTEGER AS first_age,
        greatest(ceil(round(exit_age, 9))::INTEGER - 1, first_age) AS last_age
    FROM counted
),

expanded AS (
    SELECT *, unnest(generate_series(first_age, last_age))::INTEGER AS whole_age FROM spells
)

SELECT
    {labels}
    {stratum} AS stratum,
    whole_age AS age,
    NULL::INTEGER AS policy_year,
    NULL::INTEGER AS year,
    whole_age AS rate_year,
    round(greatest(entry_age - whole_age, 0), 9) AS opens,
    round(least(exit_age - whole_age, 1), 9) AS closes,
    event_count > 0 AND whole_age = last_age AS is_event,
    lives,
    amount,
    life_amount
FROM expanded;

SELECT 1;
