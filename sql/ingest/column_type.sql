-- One row: the type that every value of a column can be read as.

WITH distinct_values AS (
    SELECT DISTINCT value FROM ({values}) WHERE value IS NOT NULL
),

readings AS (
    SELECT
        value,
        coalesce(written_number(value, '.'), written_number(value, ',')) AS number,
        coalesce(written_date(value, 'dmy', NULL::DATE), written_date(value, 'mdy', NULL::DATE)) AS day
    FROM distinct_values
)

SELECT
    CASE
        -- A code such as 007 is text, and so is a band such as 65+.
        WHEN bool_and(number IS NOT NULL AND NOT regexp_matches(value, '^0[0-9]|\+$')) THEN 'number'
        WHEN bool_and(day IS NOT NULL) THEN 'date'
        WHEN bool_and(lower(value) IN ('true', 'false')) THEN 'boolean'
        ELSE 'text'
    END
FROM readings;
