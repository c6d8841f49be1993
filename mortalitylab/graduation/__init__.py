"""From crude rates to a table: smoothing, closing and tests of a graduation."""
