"""The commands that value a file, or show a table to value on."""
