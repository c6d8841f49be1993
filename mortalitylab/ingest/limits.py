"""Limits far above real use, past which an input is refused before it can exhaust the machine."""

from mortalitylab.errors import InputError

LINE_BYTES = 1_000_000
COLUMNS = 5_000
MALFORMED_LINES = 100_000
STUDY_BYTES = 10_000_000
GROUPS = 10_000
LABEL_COMBINATIONS = 500_000
CELLS = 50_000_000
XML_DEPTH = 100
WORKBOOK_BYTES = 2_000_000_000
SHEET_CELLS = 100_000_000
EMPTY_SHEET_CELLS = 10_000_000
# Real files shrink some 5 to 30 times. A small one may shrink as much as it likes.
PACKING_RATIO = 200
FREELY_UNPACKED_BYTES = 50_000_000


def within(limit: int, found: float, subject: str, what: str, remedy: str = "") -> None:
    """Refuse `subject` if it has more than `limit` of `what`."""
    if found > limit:
        raise InputError(f"{subject} is past the limit of {limit:,} {what}. {remedy}".strip())


def unpacked_limit(packed_bytes: int) -> int:
    """The most bytes that a compressed file may unpack to."""
    return max(PACKING_RATIO * packed_bytes, FREELY_UNPACKED_BYTES)
