-- One row for each staged row of one piece of a file, with its true line.

COPY (
    SELECT * EXCLUDE (file, line) REPLACE ({file_number} AS file_number, line AS walked_line)
    FROM staged_lines
) TO {file} ({format});
