-- One row: the type that every value of a column can be read as.

SELECT
    CASE
        -- A code such as 007 is text.
        WHEN bool_and(read_number(value) IS NOT NULL AND NOT regexp_matches(value, '^0[0-9]'))
            THEN 'number'
        WHEN bool_and(read_date(value) IS NOT NULL) THEN 'date'
        WHEN bool_and(lower(value) IN ('true', 'false')) THEN 'boolean'
        ELSE 'text'
    END
FROM (SELECT DISTINCT value FROM ({values}))
WHERE value IS NOT NULL;
