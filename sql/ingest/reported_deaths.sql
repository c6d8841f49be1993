-- One row for each line of the file of deaths. The census's own tables are then put back.

CREATE OR REPLACE TABLE reported AS
SELECT file, line, key, COLUMNS('^(died_at|reported_date)$'), fault FROM staged_lines
UNION ALL BY NAME
SELECT file, line, fault(NULL, value, code, reason) AS fault FROM malformed;

CREATE OR REPLACE TABLE staged_files AS FROM census_files;
CREATE OR REPLACE TABLE malformed AS FROM census_malformed;
