"""From a file's bytes to its text."""

from pathlib import Path


def read_text(path: Path) -> str:
    """The whole of a small text file."""
    return path.read_text("utf-8-sig")
