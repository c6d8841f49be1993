-- One row: what the distinct values of one column say of its decimal mark.

WITH readings AS (
    SELECT
        value,
        regexp_extract(value, currency_pattern()) AS currency,
        written_number(value, '.') AS with_point,
        written_number(value, ',') AS with_comma
    FROM surveyed
    WHERE position = $position AND NOT regexp_full_match(value, '\d+')
),

judged AS (
    SELECT
        *,
        with_point <> with_comma AS twofold,
        -- Where thousands are out of the question, a lone mark is the decimal one.
        with_point IS NOT NULL AND (with_comma IS NULL OR (NOT $large AND with_point < with_comma))
            AS only_point,
        with_comma IS NOT NULL AND (with_point IS NULL OR (NOT $large AND with_comma < with_point))
            AS only_comma
    FROM readings
)

SELECT
    count(*) FILTER (read_number(value) IS NULL AND coalesce(with_point, with_comma) IS NOT NULL)
        AS written,
    count(*) FILTER (only_point) AS ".",
    count(*) FILTER (only_comma) AS ",",
    min(value) FILTER (only_point) AS "._example",
    min(value) FILTER (only_comma) AS ",_example",
    min(value) FILTER (twofold) AS doubtful,
    list(DISTINCT currency) FILTER (currency <> '') AS currencies
FROM judged;
