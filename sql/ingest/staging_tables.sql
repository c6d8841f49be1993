-- One row for each file. Where rows follow line by line, a row's line is its rowid plus the offset.
CREATE OR REPLACE TABLE staged_files (file_number INTEGER, file VARCHAR, line_offset BIGINT);

-- One row for each line that is not a row of its file's table.
CREATE OR REPLACE TABLE malformed (file VARCHAR, line BIGINT, value VARCHAR, code VARCHAR, reason VARCHAR);
