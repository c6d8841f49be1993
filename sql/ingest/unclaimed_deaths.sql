-- One row for each death in the study whose life has no line in the file of deaths.

SELECT
    file,
    line,
    id,
    'exit_date' AS field,
    exit_date::VARCHAR AS value,
    'a death with no claim' AS reason,
    'no_claim' AS code
FROM staged_lines
WHERE selected AND fault IS NULL AND status = 'death'
    AND days_studied($windows, exit_date, exit_date + 1) > 0
    AND {life} NOT IN (SELECT {life} FROM staged WHERE id IS NOT NULL AND {key} IN (SELECT key FROM reported))
ORDER BY file, line;
