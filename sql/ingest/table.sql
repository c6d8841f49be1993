-- One row for each rate of a table file, and the first rule that it breaks.

{into}
SELECT
    * EXCLUDE (value_fault),
    CASE
        WHEN value_fault IS NOT NULL THEN value_fault
        WHEN age % 1 <> 0 OR age NOT BETWEEN 0 AND 200
            THEN fault('age', age, 'not_a_whole_number_in_range', 'not a whole number from 0 to 200')
        WHEN policy_year % 1 <> 0 OR policy_year NOT BETWEEN 1 AND age + 1
            THEN fault('policy_year', policy_year, 'not_a_whole_number_in_range', 'not a whole number from 1 to age + 1')
        WHEN age_basis NOT IN ('exact', 'last', 'nearest')
            THEN fault('age_basis', age_basis, 'not_a_choice', 'not one of exact, last, nearest')
    END AS fault
FROM parsed;
