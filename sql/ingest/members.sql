-- One row for each member, with a birth date turned into an exact age at the valuation date.

{into}
SELECT
    * EXCLUDE (value_fault) REPLACE (
        if(lower(status) = 'retired', 'pensioner', lower(status)) AS status,
        coalesce(exact_years(birth_date, $date::DATE), age) AS age
    ),
    CASE
        WHEN value_fault IS NOT NULL THEN value_fault
        WHEN birth_date > $date::DATE
            THEN fault('birth_date', birth_date, 'after_the_valuation_date', 'after the valuation date')
        WHEN abs(parsed.age - exact_years(birth_date, $date::DATE)) >= 1
            THEN fault('age', parsed.age, 'disagrees_with_dates', 'a year or more from what the dates give')
    END AS fault
FROM parsed;
