-- One row for each staged row, with its file and line.

CREATE OR REPLACE VIEW staged_lines AS
SELECT
    staged_files.file,
    coalesce(staged.walked_line, staged.rowid + staged_files.line_offset) AS line,
    staged.*
FROM staged
INNER JOIN staged_files USING (file_number);
