-- One row for each row of grouped data: the first rule that it breaks, and whether the study sees it.
-- Each clock has its first value, and under `_to` its last, which is infinite in an open band.

{into}
WITH clocked AS (
    SELECT * REPLACE (
        coalesce(policy_year, years_in_force + 1) AS policy_year,
        coalesce(policy_year_to, years_in_force_to + 1) AS policy_year_to,
        -- A cell with no claims often leaves their amount blank.
        coalesce(deaths_amount, CASE WHEN deaths = 0 THEN 0 * exposure_amount END) AS deaths_amount
    )
    FROM parsed
)

SELECT
    * EXCLUDE (value_fault),
    year IS NULL OR (
        year BETWEEN year($start) AND year($end) AND NOT list_contains($excluded::DOUBLE[], year)
    ) AS observed,
    CASE
        WHEN value_fault IS NOT NULL THEN value_fault
        WHEN age % 1 <> 0 OR age NOT BETWEEN 0 AND $oldest_age
            THEN fault('age', age, 'not_a_whole_number_in_range', 'not a whole number from 0 to ' || $oldest_age)
        WHEN issue_age % 1 <> 0 OR issue_age NOT BETWEEN 0 AND $oldest_age
            THEN fault('issue_age', issue_age, 'not_a_whole_number_in_range', 'not a whole number from 0 to ' || $oldest_age)
        WHEN deaths < 0 THEN fault('deaths', deaths, 'negative', 'negative')
        WHEN exposure < 0 THEN fault('exposure', exposure, 'negative', 'negative')
        WHEN exposure = 0 AND deaths > 0
            THEN fault('exposure', exposure, 'zero_with_deaths', 'zero, though there are deaths')
        WHEN deaths_amount IS NULL AND exposure_amount IS NOT NULL
            THEN fault('deaths_amount', NULL, 'missing', 'missing')
        WHEN deaths_amount < 0 THEN fault('deaths_amount', deaths_amount, 'negative', 'negative')
        WHEN exposure_amount < 0 THEN fault('exposure_amount', exposure_amount, 'negative', 'negative')
        WHEN exposure_amount_squared < 0
            THEN fault('exposure_amount_squared', exposure_amount_squared, 'negative', 'negative')
        WHEN exposure_amount = 0 AND deaths_amount > 0
            THEN fault('exposure_amount', exposure_amount, 'zero_with_deaths', 'zero, though there are claims')
        WHEN exposure = 0 AND exposure_amount > 0
            THEN fault('exposure', exposure, 'zero_with_an_amount', 'zero, though there is exposure by amount')
        WHEN year % 1 <> 0 OR year NOT BETWEEN 1000 AND 9998
            THEN fault('year', year, 'not_a_year', 'not a year of four digits')
        WHEN years_in_force % 1 <> 0 OR years_in_force NOT BETWEEN 0 AND $oldest_age
            THEN fault('years_in_force', years_in_force, 'not_a_whole_number_in_range', 'not a whole number from 0')
        WHEN policy_year % 1 <> 0 OR policy_year NOT BETWEEN 1 AND $oldest_age
            THEN fault('policy_year', policy_year, 'not_a_whole_number_in_range', 'not a whole number from 1; years_in_force counts from 0')
        WHEN policy_year <> years_in_force + 1
            THEN fault('policy_year', policy_year, 'disagrees_with_years_in_force', 'not years_in_force + 1')
        WHEN issue_age + policy_year - 1 > $oldest_age
            THEN fault('issue_age', issue_age, 'not_a_whole_number_in_range', 'over ' || $oldest_age || ' in this policy year')
    END AS fault
FROM clocked;
