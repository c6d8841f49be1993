"""Large data in partitions, each of which holds whole lives."""
