"""The files of assumptions: mortality, improvement, lapses and interest."""
