-- Macros for the common questions, kept in the warehouse so that any DuckDB client has them.
-- They are written again with each published run, since the `by` columns can change.
-- `ae` and its parts are defined in ae.sql.

CREATE OR REPLACE MACRO age_band(age, width) AS
    (floor(age / width) * width)::INTEGER || '-' || (floor(age / width) * width + width - 1)::INTEGER;
COMMENT ON MACRO age_band IS 'The band that holds an age: age_band(63, 5) is 60-64';

-- Byar's approximation to a limit for a Poisson mean, where z is -1.96 or 1.96.
CREATE OR REPLACE MACRO poisson_limit(events, z) AS
    CASE
        WHEN events = 0 AND z < 0 THEN 0
        ELSE greatest(0, (events + (z > 0)::INTEGER) * pow(
            1 - 1 / (9 * (events + (z > 0)::INTEGER)) + z / (3 * sqrt(events + (z > 0)::INTEGER)), 3
        ))
    END;
COMMENT ON MACRO poisson_limit IS
    'Byar''s confidence limit for a count of events: lower for z = -1.96, upper for z = 1.96';

COMMENT ON MACRO gamma_newton_step IS 'A part of exact_poisson_limit';
COMMENT ON MACRO exact_poisson_limit IS
    'The exact 95% limit for a count of events: lower for false, upper for true';
COMMENT ON MACRO ae IS
    'Actual over expected with its exact 95% interval: SELECT unnest(ae(...)). By amount, give variance';

-- These two have subqueries, since DuckDB 1.4.0 cannot read a CTE in a macro that DuckDB 2 stored.
CREATE OR REPLACE MACRO survival_probability(years) AS TABLE
SELECT
    {starting_by}
    starting.age,
    coalesce(later.l * (1 - (years - floor(years)) * later.q), 0) / starting.l AS survival
FROM (FROM life_table WHERE policy_year IS NULL) AS starting
LEFT JOIN (FROM life_table WHERE policy_year IS NULL) AS later
    ON {same_group} later.age = starting.age + floor(years)
WHERE CASE WHEN years >= 0 THEN starting.l > 0 ELSE error('years must be 0 or more') END;
COMMENT ON MACRO TABLE survival_probability IS
    'For each group and age, the chance of surviving some years on the ultimate table';

CREATE OR REPLACE MACRO life_factors(interest, term := 999) AS TABLE
SELECT
    {by}
    age,
    sum(alive_value) FILTER (is_covered) AS annuity_due,
    sum(alive_value * q) FILTER (is_covered) / (1::DOUBLE + interest) AS insurance,
    coalesce(sum(alive_value) FILTER (NOT is_covered), 0) AS pure_endowment
FROM (
    SELECT
        {starting_by}
        starting.age,
        later.q,
        later.age - starting.age < term AS is_covered,
        later.l / starting.l * pow(1::DOUBLE + interest, starting.age - later.age) AS alive_value
    FROM (FROM life_table WHERE policy_year IS NULL) AS starting
    INNER JOIN (FROM life_table WHERE policy_year IS NULL) AS later
        ON {same_group} later.age - starting.age BETWEEN 0 AND term
    WHERE CASE
        WHEN interest > -1 AND interest < 1 AND term >= 1 AND term = floor(term) THEN starting.l > 0
        ELSE error('interest must be a rate such as 0.05, and term a whole number of years')
    END
) AS discounted
GROUP BY {by} age;
COMMENT ON MACRO TABLE life_factors IS
    'For each group and age, yearly annuity and insurance values on the ultimate table';
