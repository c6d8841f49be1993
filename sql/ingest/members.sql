-- One row for each member, with a birth date turned into an exact age at the valuation date.

{into}
SELECT
    * EXCLUDE (value_fault) REPLACE (
        CASE
            WHEN lower(status) = 'retired' THEN 'pensioner'
            WHEN lower(status) IN ('dependent', 'widow', 'widower') THEN 'dependant'
            ELSE lower(status)
        END AS status,
        coalesce(exact_years(birth_date, $date::DATE), age) AS age
    ),
    CASE
        WHEN value_fault IS NOT NULL THEN value_fault
        WHEN birth_date > $date::DATE
            THEN fault('birth_date', birth_date, 'after_the_valuation_date', 'after the valuation date')
        WHEN lower(parsed.status) IN ('dead', 'death', 'died', 'deceased')
            THEN fault('status', parsed.status, 'dead', 'shows that the member has died; remove the row')
        WHEN death_date <= coalesce($date::DATE, death_date)
            THEN fault('death_date', death_date, 'dead', 'shows that the member has died; remove the row')
        WHEN abs(parsed.age - exact_years(birth_date, $date::DATE)) >= 1
            THEN fault('age', parsed.age, 'disagrees_with_dates', 'a year or more from what the dates give')
    END AS fault
FROM parsed;
