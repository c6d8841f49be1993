-- One row for each file and cause of rejection, with the first line to look at.

SELECT file, field, reason, count(*) AS rows, min(line) AS first_line
FROM rejects
GROUP BY file, field, reason
ORDER BY rows DESC;
