-- One row for each line of the file of deaths that ends no record.

WITH records AS (
    SELECT {key} AS key, bool_or(status = 'death') AS has_died
    FROM staged
    WHERE {key} IN (SELECT key FROM reported)
    GROUP BY ALL
),

alike AS (
    SELECT ltrim({key}, '0') AS bare FROM staged WHERE bare IN (SELECT ltrim(key, '0') FROM reported)
)

SELECT
    file,
    line,
    reported.key AS id,
    if(fault IS NULL, 'death_date', (fault ->> 'field')) AS field,
    coalesce((fault ->> 'value'), died_at::VARCHAR) AS value,
    CASE
        WHEN fault IS NOT NULL THEN (fault ->> 'reason')
        WHEN records.key IS NULL AND ltrim(reported.key, '0') IN (FROM alike)
            THEN 'a record has this {key} with other leading zeros'
        WHEN records.key IS NULL THEN 'no record has this {key}'
        ELSE 'not while the record was in force'
    END AS reason
FROM reported
LEFT JOIN records ON reported.key = records.key
WHERE fault IS NOT NULL OR has_died IS NOT true
ORDER BY file, line;
