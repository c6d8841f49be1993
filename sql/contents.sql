-- One row for each table, view and macro of the warehouse, the analysts' own included.

WITH everything AS (
    SELECT database_name, schema_name, table_name AS name, 'table' AS kind, comment
    FROM duckdb_tables()
    UNION ALL
    SELECT database_name, schema_name, view_name, 'view', comment
    FROM duckdb_views()
    WHERE NOT internal
    UNION ALL
    SELECT
        database_name,
        schema_name,
        function_name || '(' || array_to_string(parameters, ', ') || ')',
        replace(function_type, '_', ' '),
        comment
    FROM duckdb_functions()
    WHERE NOT internal
)

SELECT name, kind, comment
FROM everything
WHERE database_name = current_database() AND schema_name = 'main'
ORDER BY kind LIKE '%macro', name;
