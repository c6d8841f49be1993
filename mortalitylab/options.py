"""The base of every section of a study file."""

import difflib
import re
from collections.abc import Collection, Iterable
from typing import Annotated, Any

from pydantic import BaseModel, BeforeValidator, ConfigDict, ValidationError, model_validator


def suggest(word: str, known: Iterable[str]) -> str:
    """A sentence that offers the nearest known word, or lists them all."""
    choices = list(known)
    nearest = difflib.get_close_matches(word.lower(), choices, n=1)
    if nearest:
        return f"Did you mean {nearest[0]!r}?"
    return f"The choices are: {', '.join(choices)}."


def refuse_unknown_keys(given: Any, known: Collection[str]) -> Any:
    """Pass on a table of options, unless it has a key that is not known."""
    for key in given if isinstance(given, dict) else ():
        if key not in known:
            raise ValueError(f"unknown key {key!r}. {suggest(key, known)}")
    return given


def describe_mistakes(error: ValidationError) -> str:
    """One line for each mistake: the key, what it held and what it should."""
    lines = []
    for mistake in error.errors():
        key = ".".join(map(str, mistake["loc"])) or "top level"
        if mistake["type"] == "value_error":
            lines.append(f"  {key}: {mistake['ctx']['error']}")
        elif mistake["type"] == "missing":
            lines.append(f"  {key}: missing")
        else:
            lines.append(f"  {key} = {mistake['input']!r}: {mistake['msg']}")
    return "\n".join(lines)


def _as_rate(rate: object) -> object:
    if isinstance(rate, bool) or not isinstance(rate, int | float) or not -1 < rate < 1:
        raise ValueError(f"{rate!r} is not a yearly rate between -1 and 1; write 5% as 0.05")
    return rate


def _as_interest(given: object) -> object:
    is_path = isinstance(given, str) and not re.fullmatch(r"[-+\d.,\s]*%?", given)
    return given if is_path else _as_rate(given)


Rate = Annotated[float, BeforeValidator(_as_rate)]

# A flat rate, or the path of a curve.
Interest = Annotated[float | str, BeforeValidator(_as_interest)]

# One TABLE, or one for each value of the study's `by` column.
TableChoice = str | dict[str, str]


class Options(BaseModel):
    """Immutable options that refuse an unknown key."""

    model_config = ConfigDict(frozen=True, allow_inf_nan=False)

    @model_validator(mode="before")
    @classmethod
    def _refuse_unknown_keys(cls, given: Any) -> Any:
        return refuse_unknown_keys(given, cls.model_fields)
