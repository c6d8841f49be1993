-- One row for each bad row that `where` does not rule out.

SELECT file, line, {id} AS id, fault.field, fault.value, fault.reason
FROM staged_lines
WHERE selected IS NOT false AND fault IS NOT NULL
UNION ALL BY NAME
FROM malformed
ORDER BY file, line
{limit};
