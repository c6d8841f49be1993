-- One row for each age of a service table or salary scale, and the first rule that it breaks.

{into}
SELECT
    * EXCLUDE (value_fault),
    CASE
        WHEN value_fault IS NOT NULL THEN value_fault
        WHEN age < 0 THEN fault('age', age, 'negative', 'negative')
    END AS fault
FROM parsed;
