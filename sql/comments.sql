-- One row for each table, view and column in the warehouse's own schemas, with its comment.

WITH everything AS (
    SELECT database_name, schema_name, table_name, 'TABLE' AS kind, NULL AS column_name, comment,
        0 AS place
    FROM duckdb_tables()
    UNION ALL
    SELECT database_name, schema_name, view_name, 'VIEW', NULL, comment, 0
    FROM duckdb_views()
    UNION ALL
    SELECT database_name, schema_name, table_name, 'COLUMN', column_name, comment, column_index
    FROM duckdb_columns()
)

SELECT * EXCLUDE (database_name, place)
FROM everything
WHERE database_name = current_database() AND schema_name IN ('main', 'history', 'internal')
ORDER BY place;
