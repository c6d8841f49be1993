"""The calculations that the steps make on cells and lives."""
