"""The sections on the tables that a study builds, and their checks."""
