"""The steps of a run: each a function from options and earlier results to tables and diagnostics."""
