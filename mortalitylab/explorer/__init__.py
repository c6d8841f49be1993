"""The explorer: a local page on which to slice the results in a warehouse."""
