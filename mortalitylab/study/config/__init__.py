"""The study file and its sections."""
