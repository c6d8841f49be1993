"""Finding tables, scales and curves in a file, however its publisher has laid them out."""
