"""The study file and the steps of a run."""
