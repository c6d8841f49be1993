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
    CASE age WHEN last_age THEN exit_age ELSE age + 1 END
    - CASE age WHEN first_age THEN entry_age ELSE age END AS years,
    CASE age WHEN last_age THEN event_count ELSE 0 END AS events,
    CASE age WHEN last_age THEN event_count * (age + 1 - exit_age) ELSE 0 END AS years_left,
    age::INTEGER AS age,
    NULL::INTEGER AS policy_year,
    NULL::INTEGER AS year
FROM ages;
