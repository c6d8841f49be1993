-- One row for each line of a file of deaths or transactions. The census's own tables are then put back.

CREATE OR REPLACE TABLE {table} AS
SELECT * EXCLUDE (file_number, walked_line, selected) FROM staged_lines
UNION ALL BY NAME
SELECT file, line, fault(NULL, value, code, reason) AS fault FROM malformed;

ALTER TABLE {table} ADD COLUMN IF NOT EXISTS amount DOUBLE;
UPDATE {table} SET fault = fault('amount', amount, 'negative', 'negative') WHERE fault IS NULL AND amount < 0;

CREATE OR REPLACE TABLE staged_files AS FROM census_files;
CREATE OR REPLACE TABLE malformed AS FROM census_malformed;
