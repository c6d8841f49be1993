-- One row for each line of a file of deaths or transactions that could not be applied to a record.

WITH lines AS ({lines}),

records AS (
    SELECT
        {key} AS key,
        bool_or(status = 'death') AS has_died,
        min(coalesce(issue_date, entry_date)) AS first_day,
        max(coalesce(exit_date, DATE '9999-12-31')) AS last_day,
        arg_max(status::VARCHAR, (exit_date, status <> 'active')) AS last_status
    FROM staged
    WHERE {key} IN (SELECT key FROM lines)
    GROUP BY ALL
),

alike AS (
    SELECT ltrim({key}, '0') AS bare FROM staged WHERE bare IN (SELECT ltrim(key, '0') FROM lines)
),

judged AS (
    SELECT
        file,
        line,
        lines.key AS id,
        day,
        CASE
            WHEN fault IS NOT NULL THEN fault
            WHEN records.key IS NULL AND ltrim(lines.key, '0') IN (FROM alike)
                THEN fault(field, day, 'other_leading_zeros', 'a record has this {key} with other leading zeros')
            WHEN records.key IS NULL THEN fault(field, day, 'no_record', 'no record has this {key}')
            WHEN status IS NULL AND amount IS NULL
                THEN fault('status', day, 'changes_nothing', 'blank on that date, and so is the amount')
            WHEN status = 'death' AND has_died THEN NULL
            WHEN status = 'death' AND last_status = 'lapse' AND day - last_day BETWEEN 1 AND 92 THEN fault(
                field, day, 'not_in_force',
                'not while the record was in force: ' || (day - last_day)
                    || ' days after its lapse; to count it, set data.grace_days'
            )
            WHEN status = 'death' OR day < first_day
                OR (day > last_day AND status IS NOT NULL AND 'active' IN (status, last_status))
                THEN fault(field, day, 'not_in_force', 'not while the record was in force')
        END AS why
    FROM lines
    LEFT JOIN records ON lines.key = records.key
)

SELECT
    file,
    line,
    id,
    why ->> 'field' AS field,
    coalesce((why ->> 'value'), day::VARCHAR) AS value,
    why ->> 'reason' AS reason,
    why ->> 'code' AS code
FROM judged
WHERE why IS NOT NULL
ORDER BY file, line;
