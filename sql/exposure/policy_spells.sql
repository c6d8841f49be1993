-- One row for each spell and each year of age that it touches.

CREATE OR REPLACE VIEW internal.policy_pieces AS
WITH ages AS (
    SELECT
        *,
        floor(entry_age + {tie})::INTEGER AS first_age,
        greatest(ceil(exit_age - {tie})::INTEGER - 1, first_age) AS last_age,
        unnest(generate_series(first_age, last_age)) AS age
    FROM internal.counted
)

SELECT
    {labels} id, lives, amount,
    if(age = last_age, exit_age, age + 1) - if(age = first_age, entry_age, age) AS years,
    if(age = last_age, event_count, 0) AS events,
    if(age = last_age, event_count * (age + 1 - exit_age), 0) AS years_left,
    age::INTEGER AS age,
    NULL::INTEGER AS policy_year,
    NULL::INTEGER AS year
FROM ages;
