-- One row for each staged row of one piece of a file, with its true line and its life's part.
-- They are in order of part, so that a part can skip the row groups of the others.

COPY (
    SELECT
        * EXCLUDE (file, line) REPLACE ({file_number} AS file_number, line AS walked_line),
        coalesce({life} line::VARCHAR).hash() AS life_key,
        (life_key % {parts})::INTEGER AS part
    FROM staged_lines
    ORDER BY part, line
) TO {file} ({format}, ROW_GROUP_SIZE {row_group});
