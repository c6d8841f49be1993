"""The guard: whether this run's data can be believed, on its own and against the last run's."""
