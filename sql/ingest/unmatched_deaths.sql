-- One row for each line of the file of deaths that ends no record.

WITH records AS (
    SELECT {key} AS key, bool_or(status = 'death') AS has_died
    FROM staged
    WHERE {key} IN (SELECT key FROM reported)
    GROUP BY ALL
),

alike AS (
    SELECT ltrim({key}, '0') AS bare FROM staged WHERE bare IN (SELECT ltrim(key, '0') FROM reported)
),

unmatched AS (
    SELECT
        file,
        line,
        reported.key AS id,
        CASE
            WHEN fault IS NOT NULL THEN fault
            WHEN records.key IS NOT NULL
                THEN fault('death_date', died_at, 'not_in_force', 'not while the record was in force')
            WHEN ltrim(reported.key, '0') IN (FROM alike) THEN fault(
                'death_date', died_at, 'other_leading_zeros', 'a record has this {key} with other leading zeros'
            )
            ELSE fault('death_date', died_at, 'no_record', 'no record has this {key}')
        END AS why,
        died_at
    FROM reported
    LEFT JOIN records ON reported.key = records.key
    WHERE fault IS NOT NULL OR has_died IS NOT true
)

SELECT
    file,
    line,
    id,
    why ->> 'field' AS field,
    coalesce((why ->> 'value'), died_at::VARCHAR) AS value,
    why ->> 'reason' AS reason,
    why ->> 'code' AS code
FROM unmatched
ORDER BY file, line;
