-- Where transactions have cut a record into periods and one breaks a rule, rejects the record: its
-- last period stays, with that fault, and the others go.

CREATE OR REPLACE TABLE broken AS
SELECT
    rowid AS row_id,
    min(fault) OVER record AS record_fault,
    row_number() OVER (record ORDER BY exit_date DESC NULLS FIRST, entry_date DESC) = 1 AS is_last
FROM staged
WHERE (file_number, walked_line) IN (SELECT (file_number, walked_line) FROM staged WHERE fault IS NOT NULL)
WINDOW record AS (PARTITION BY file_number, walked_line);

UPDATE staged SET fault = record_fault FROM broken WHERE staged.rowid = row_id AND is_last;

DELETE FROM staged WHERE rowid IN (SELECT row_id FROM broken WHERE NOT is_last);
