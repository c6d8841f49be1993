-- One row for each policy, with dates turned into exact years at the valuation date.

{into}
SELECT
    * EXCLUDE (value_fault) REPLACE (
        keyword(benefit_type) AS benefit_type,
        keyword(pays_on) AS pays_on,
        keyword(alive) AS alive,
        coalesce(exact_years(issue_date, $date::DATE), years_in_force) AS years_in_force
    ),
    exact_years(birth_date, issue_date) AS exact_age,
    exact_years(second_birth_date, issue_date) AS second_exact_age,
    CASE
        WHEN value_fault IS NOT NULL THEN value_fault
        WHEN issue_date > $date::DATE
            THEN fault('issue_date', issue_date, 'after_the_valuation_date', 'after the valuation date')
        WHEN birth_date > issue_date
            THEN fault('birth_date', birth_date, 'after_issue_date', 'after issue_date')
        WHEN abs(parsed.years_in_force - exact_years(issue_date, $date::DATE)) >= 1
            THEN fault('years_in_force', parsed.years_in_force, 'disagrees_with_dates', 'a year or more from what the dates give')
        WHEN issue_age IS NULL AND (birth_date IS NULL OR issue_date IS NULL)
            THEN fault('issue_age', NULL, 'missing', 'missing')
        WHEN second_birth_date > issue_date
            THEN fault('second_birth_date', second_birth_date, 'after_issue_date', 'after issue_date')
        WHEN second_birth_date IS NOT NULL AND issue_date IS NULL AND second_issue_age IS NULL
            THEN fault('issue_date', NULL, 'missing', 'missing, and second_birth_date needs it')
    END AS fault
FROM parsed;
