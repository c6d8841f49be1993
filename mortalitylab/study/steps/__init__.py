"""The steps of a run: functions from options and earlier results to tables and diagnostics."""
