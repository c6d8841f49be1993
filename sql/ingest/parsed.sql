-- One row for each row of one file: its typed values, and the first that is missing or unreadable.

CREATE OR REPLACE VIEW parsed AS
WITH typed AS (
    SELECT
        {values}
        {line} AS walked_line,
        *
    FROM {relation}
)

SELECT
    {file_number} AS file_number,
    walked_line,
    {selected} AS selected,
    {columns}
    CASE {fault_cases} END AS value_fault
FROM typed;
