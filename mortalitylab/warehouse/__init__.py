"""DuckDB: connections, migrations and publishing."""
