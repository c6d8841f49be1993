-- One row for each row of grouped data: the first rule that it breaks, and whether the study sees it.

{into}
SELECT
    * EXCLUDE (value_fault) REPLACE (coalesce(policy_year, years_in_force + 1) AS policy_year),
    year IS NULL OR (
        year BETWEEN year($start) AND year($end) AND NOT list_contains($excluded::DOUBLE[], year)
    ) AS observed,
    CASE
        WHEN value_fault IS NOT NULL THEN value_fault
        WHEN age % 1 <> 0 OR age NOT BETWEEN 0 AND $oldest_age
            THEN fault('age', age, 'not_a_whole_number_in_range', 'not a whole number from 0 to ' || $oldest_age)
        WHEN deaths < 0 THEN fault('deaths', deaths, 'negative', 'negative')
        WHEN exposure < 0 THEN fault('exposure', exposure, 'negative', 'negative')
        WHEN exposure = 0 AND deaths > 0
            THEN fault('exposure', exposure, 'zero_with_deaths', 'zero, though there are deaths')
        WHEN year % 1 <> 0 OR year NOT BETWEEN 1000 AND 9998
            THEN fault('year', year, 'not_a_year', 'not a year of four digits')
        WHEN policy_year % 1 <> 0 OR policy_year NOT BETWEEN 1 AND $oldest_age
            THEN fault('policy_year', policy_year, 'not_a_whole_number_in_range', 'not a whole number from 1; years_in_force counts from 0')
        WHEN years_in_force % 1 <> 0 OR years_in_force NOT BETWEEN 0 AND $oldest_age
            THEN fault('years_in_force', years_in_force, 'not_a_whole_number_in_range', 'not a whole number from 0')
        WHEN policy_year <> years_in_force + 1
            THEN fault('policy_year', policy_year, 'disagrees_with_years_in_force', 'not years_in_force + 1')
    END AS fault
FROM parsed;
