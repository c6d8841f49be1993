-- One row for each policy, with dates turned into exact years at the valuation date.

{into}
-- Each CASE spares the arithmetic where the file has no such dates.
WITH dated AS (
    SELECT
        *,
        CASE WHEN issue_date IS NOT NULL THEN exact_years(issue_date, $date::DATE) END AS dated_years
    FROM parsed
)

SELECT
    * EXCLUDE (value_fault, dated_years) REPLACE (
        keyword(benefit_type) AS benefit_type,
        keyword(pays_on) AS pays_on,
        keyword(alive) AS alive,
        coalesce(dated_years, years_in_force) AS years_in_force
    ),
    CASE WHEN birth_date IS NOT NULL THEN exact_years(birth_date, issue_date) END
        AS exact_age,
    CASE WHEN second_birth_date IS NOT NULL THEN exact_years(second_birth_date, issue_date) END
        AS second_exact_age,
    CASE
        WHEN value_fault IS NOT NULL THEN value_fault
        WHEN issue_date > $date::DATE
            THEN fault('issue_date', issue_date, 'after_the_valuation_date', 'after the valuation date')
        WHEN birth_date > issue_date
            THEN fault('birth_date', birth_date, 'after_issue_date', 'after issue_date')
        WHEN abs(dated.years_in_force - dated_years) >= 1
            THEN fault('years_in_force', dated.years_in_force, 'disagrees_with_dates', 'a year or more from what the dates give')
        WHEN issue_age IS NULL AND (birth_date IS NULL OR issue_date IS NULL)
            THEN fault('issue_age', NULL, 'missing', 'missing')
        WHEN second_birth_date > issue_date
            THEN fault('second_birth_date', second_birth_date, 'after_issue_date', 'after issue_date')
        WHEN second_birth_date IS NOT NULL AND issue_date IS NULL AND second_issue_age IS NULL
            THEN fault('issue_date', NULL, 'missing', 'missing, and second_birth_date needs it')
    END AS fault
FROM dated;
