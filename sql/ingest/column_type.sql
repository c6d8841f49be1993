-- One row: the type that every value of a column can be read as, and the type that most can.

WITH distinct_values AS (
    SELECT value, count(*) AS rows FROM ({values}) WHERE value IS NOT NULL GROUP BY value
),

readings AS (
    SELECT
        value,
        rows,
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
    END AS every,
    CASE
        WHEN count(*) = 0 OR 2 * sum(rows) FILTER (number IS NOT NULL) >= sum(rows) THEN 'number'
        WHEN 2 * sum(rows) FILTER (day IS NOT NULL) >= sum(rows) THEN 'date'
        ELSE 'text'
    END AS most
FROM readings;
