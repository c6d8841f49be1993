"""The warehouse's schema and every record-level transformation, as .sql files."""
