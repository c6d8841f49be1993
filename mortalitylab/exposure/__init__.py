"""From records to cells and event tables."""
