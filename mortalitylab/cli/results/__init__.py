"""The commands that read or tidy a results folder."""
