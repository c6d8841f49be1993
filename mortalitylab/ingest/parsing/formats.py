"""How a file is written, for the cases in which the file itself cannot say."""

import codecs
import datetime as dt
from dataclasses import dataclass
from typing import Annotated, Literal
from zoneinfo import ZoneInfo, ZoneInfoNotFoundError

from pydantic import AfterValidator, Field

from mortalitylab.options import Options

DateOrder = Literal["dmy", "mdy", "ymd"]
DecimalMark = Literal[".", ","]


def _known_encoding(name: str) -> str:
    try:
        "".encode(name)
    except (LookupError, ValueError):
        raise ValueError(f"{name!r} is not an encoding, such as 'cp1252' or 'utf-8'") from None
    return codecs.lookup(name).name


def is_zone(name: str) -> bool:
    """Whether a name is a time zone's, as Europe/London is."""
    try:
        ZoneInfo(name)
    except (ZoneInfoNotFoundError, ValueError, OSError):
        return False
    return True


def _known_zone(name: str) -> str:
    if not is_zone(name):
        raise ValueError(f"{name!r} is not a time zone, such as 'Europe/London' or 'UTC'")
    return name


class Format(Options):
    """The keys that settle how a file is read. Each is worked out from the file if it can be."""

    sheet: str | None = None
    query: str | None = None
    encoding: Annotated[str, AfterValidator(_known_encoding)] | None = None
    date_order: DateOrder | None = None
    date_origin: dt.date | None = None
    time_zone: Annotated[str, AfterValidator(_known_zone)] | None = None
    latest_birth_year: int | None = Field(default=None, ge=1100, le=2999)
    decimal: DecimalMark | None = None
    blanks: tuple[str, ...] | None = None


DETECTED = Format()


@dataclass(frozen=True)
class Keys:
    """Where a user sets the options of one input, so that a message can name the remedy."""

    columns: str  # the key or flag that renames columns; empty where the input takes no options

    def remedy(self, option: str, *values: str, otherwise: str) -> str:
        """A sentence that offers some values of an option, or else another way out."""
        if self.columns.startswith("--"):
            bare = (value.strip('"') for value in values)
            return f"Add {' or '.join(f'--read {option}={value}' for value in bare)}."
        if self.columns == "columns":  # a table, scale or curve, whose keys may follow its path
            bare = (value.strip('"') for value in values)
            return f"Add {' or '.join(f'#{option}={value}' for value in bare)} to its path."
        if not self.columns.endswith(".columns"):
            return otherwise
        return f"Set {self.columns.removesuffix('columns')}{option} = {' or '.join(values)}."
