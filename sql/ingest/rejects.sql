-- One row for each bad row that `where` does not rule out.

SELECT
    file,
    line,
    {id} AS id,
    fault ->> 'field' AS field,
    fault ->> 'value' AS value,
    fault ->> 'reason' AS reason,
    fault ->> 'code' AS code
FROM staged_lines
WHERE selected IS NOT false AND fault IS NOT NULL
UNION ALL BY NAME
FROM malformed
ORDER BY file, line
{limit};
