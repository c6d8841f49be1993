"""The sections on the data and its experience."""
