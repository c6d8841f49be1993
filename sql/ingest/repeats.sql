-- Deletes each row that repeats an earlier one in every column that is read.
-- The result is the number deleted. `repeated_ids` has the ids that had more than one row.

CREATE OR REPLACE TABLE repeated_ids AS
SELECT id FROM unjudged WHERE id IS NOT NULL GROUP BY id HAVING count(*) > 1;

CREATE OR REPLACE TABLE repeats AS
SELECT rowid AS row_id
FROM unjudged
WHERE selected AND fault IS NULL AND id IN (FROM repeated_ids)
QUALIFY row_number() OVER (PARTITION BY {columns} selected ORDER BY file_number, line) > 1;

DELETE FROM unjudged WHERE rowid IN (FROM repeats);

SELECT count(*) FROM repeats;
