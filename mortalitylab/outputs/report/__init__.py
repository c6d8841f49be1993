"""The report of a run: one module for each section, and `page` to put them together."""
