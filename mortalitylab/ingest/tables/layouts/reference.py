"""The name of a table, scale or curve, with the keys that say how to read it.

In a study file they are an inline table. Anywhere, they may follow the path: `lt.txt#year=2019`.
"""

import os
from typing import Annotated, Any, Literal
from urllib.parse import unquote

from pydantic import BeforeValidator, Field, ValidationError

from mortalitylab.errors import InputError
from mortalitylab.ingest.options import FileOptions
from mortalitylab.ingest.sources.lookup import Sources
from mortalitylab.options import describe_mistakes

# What the `columns` key is called in a message, which also tells `Keys` how to word a remedy.
COLUMNS_KEY = "columns"

Rates = Literal[
    "q", "nq", "m", "mu", "p", "l", "improvement", "spot", "forward", "par", "discount_factor"
]
_MP_KEYS = ("long_term", "last_year", "period_years", "cohort_years", "cohort_weight", "taper")
_KEYS_OF = {"scale": _MP_KEYS, "curve": ("frequency",), "table": ("improvement_years",)}
_Listed = BeforeValidator(lambda given: given.split(",") if isinstance(given, str) else given)


class Reference(FileOptions):
    """A path or a published table's name, and how to read it."""

    path: str
    group: dict[str, str] = Field(default_factory=dict)
    part: int | None = None
    rates: Rates | None = None
    per: float | None = Field(default=None, gt=0)
    blanks: Annotated[tuple[str, ...] | None, _Listed] = None
    frequency: Annotated[int, Field(ge=1, le=365)] | Literal["continuous"] | None = None
    improvement_years: int | None = Field(default=None, ge=0)
    long_term: float | dict[int, float] | None = None
    last_year: int | None = None
    period_years: int | None = None
    cohort_years: int | None = None
    cohort_weight: float | None = None
    taper: Annotated[tuple[int, int] | None, _Listed] = None

    @property
    def mp_keys(self) -> dict[str, Any]:
        """Those given of the keys that build an MP-style scale."""
        return {key: getattr(self, key) for key in _MP_KEYS if getattr(self, key) is not None}

    def confirm_keys_suit(self, kind: str) -> None:
        """Refuse a key that would have no effect on a table, a scale or a curve."""
        for owner, keys in _KEYS_OF.items():
            if owner != kind and (given := self.model_fields_set.intersection(keys)):
                raise InputError(f"{self.path} is read as a {kind}; {min(given)} is for a {owner}.")


def parse_reference(name: str, sources: Sources) -> Reference:
    """Split a name at each `#key=value`. A key that is not one of ours chooses a group."""
    if name in sources.frames or os.path.exists(sources.folder / name):  # noqa: PTH110 (it may be too long)
        return Reference(path=name)
    path, *parts = name.split("#")
    keys: dict[str, Any] = {}
    for part in parts:
        key, equals, value = (unquote(text).strip() for text in part.partition("="))
        outer, dot, inner = key.partition(".")
        if not equals:
            path += f"#{part}"  # a sheet, or part of the file's own name
        elif outer not in Reference.model_fields or outer == "path":
            keys.setdefault("group", {})[key] = value
        elif dot and isinstance(keys.setdefault(outer, {}), dict):
            keys[outer][inner] = value
        elif outer == "group":
            keys.setdefault("group", {})["group"] = value
        else:
            keys[key] = value
    try:
        return Reference(path=path, **keys)
    except ValidationError as error:
        raise InputError(f"{path} cannot be read so:\n{describe_mistakes(error)}") from error


def how_to_set(path: str, key: str, value: str) -> str:
    """A remedy that works from a command and in a study file."""
    named = f"{path}#{key}={value}"
    return f'"{named}"' if " " in named else named
