"""The base of every section of a study file."""

import dataclasses
import difflib
import math
import re
from collections.abc import Collection, Iterable, Mapping
from typing import Annotated, Any, get_args
from urllib.parse import quote

from pydantic import (
    BaseModel,
    BeforeValidator,
    ConfigDict,
    ValidationError,
    ValidationInfo,
    field_validator,
    model_validator,
)
from typing_extensions import TypeAliasType

# Where a key takes several forms, pydantic puts the name of each form in a mistake's place.
_FORM = re.compile(r"str|int|float|constrained-\w+|[a-z-]+\[.*\]")
_TABLE_FACTS = ("base_year", "age_basis", "below", "joined_at")
MARGIN_CLOCKS = ("age", "policy_year")


def suggest(word: str, known: Iterable[str]) -> str:
    """A sentence that offers the nearest known word, or lists them all."""
    choices = list(known)
    nearest = difflib.get_close_matches(word.lower(), choices, n=1)
    if nearest:
        return f"Did you mean {nearest[0]!r}?"
    return f"The choices are: {', '.join(choices)}."


def refuse_unknown_keys(given: Any, known: Collection[str]) -> Any:
    """Pass on a table of options, unless it has a key that is not known."""
    if isinstance(given, dict):
        for key in given:
            if key not in known:
                raise ValueError(f"unknown key {key!r}. {suggest(key, known)}")
    return given


def checked_keywords(kind: type, given: Any) -> Any:
    """Pass on a table whose keys are the arguments of a dataclass that takes no switches."""
    refuse_unknown_keys(given, [field.name for field in dataclasses.fields(kind)])
    if isinstance(given, dict):
        for key, value in given.items():
            if isinstance(value, bool):
                raise ValueError(f"{key} cannot be true or false")
    return given


def describe_mistakes(error: ValidationError) -> str:
    """One line for each mistake: the key, what it held and what it should."""
    found = [(_key_of(each["loc"]), each) for each in error.errors()]
    lines = []
    for key, mistake in found:
        # A key of several forms has a mistake for each. The form that got furthest says most.
        is_of_form = mistake["type"].endswith("_type")
        if any(
            other.startswith(f"{key}.")
            or (is_of_form and other == key and not each["type"].endswith("_type"))
            for other, each in found
        ):
            continue
        if mistake["type"] == "value_error":
            lines.append(f"  {key}{': ' if key else ''}{mistake['ctx']['error']}")
        elif mistake["type"] == "missing":
            lines.append(f"  {key}: missing")
        elif mistake["type"].startswith("date_"):
            lines.append(f"  {key} = {mistake['input']!r}: write a date as 2024-12-31")
        else:
            lines.append(f"  {key} = {mistake['input']!r}: {mistake['msg']}")
    return "\n".join(lines)


def _key_of(place: tuple[int | str, ...]) -> str:
    return ".".join(part for part in map(str, place) if not _FORM.fullmatch(part))


def _as_rate(rate: object) -> object:
    if isinstance(rate, bool) or not isinstance(rate, int | float) or not -1 < rate < 1:
        raise ValueError(f"{rate!r} is not a yearly rate between -1 and 1; write 5% as 0.05")
    return rate


def with_keys(path: str, keys: Mapping[str, object]) -> str:
    """A table's, scale's or curve's name with the keys that say how to read it: `a.csv#per=100`."""
    for key, value in keys.items():
        if isinstance(value, Mapping):
            path = with_keys(path, {f"{key}.{inner}": each for inner, each in value.items()})
        elif value is not None:
            text = ",".join(map(str, value)) if isinstance(value, list | tuple) else str(value)
            pair = (re.sub("[#%=]", lambda found: quote(found[0]), each) for each in (key, text))
            path += f"#{'='.join(pair)}"
    return path


def _as_name(given: object) -> object:
    """An inline table with a `path`, as one name. A table's facts stay beside it."""
    if not isinstance(given, dict) or not isinstance(given.get("path"), str):
        return given
    facts = {key: given[key] for key in _TABLE_FACTS if key in given}
    keys = {key: value for key, value in given.items() if key not in ("path", *facts)}
    name = with_keys(given["path"], keys)
    return {"table": name, **facts} if facts else name


def _as_interest(given: object) -> object:
    given = _as_name(given)
    is_path = isinstance(given, str) and not re.fullmatch(r"[-+\d.,\s]*%?", given)
    return given if is_path else _as_rate(given)


def is_one_table(given: Mapping[str, Any]) -> bool:
    """Whether some keys are a TABLE with its facts, and not one TABLE for each group."""
    return "table" in given and bool(given.keys() & _TABLE_FACTS)


def _as_table(given: object) -> object:
    given = _as_name(given)
    if given in ("", {}):
        raise ValueError("it is empty. Name a table, as in soa:3252 or table.csv")
    if isinstance(given, dict) and is_one_table(given):
        refuse_unknown_keys(given, ["table", *_TABLE_FACTS])
        year, ages = given.get("base_year", 2000), given.get("age_basis", "exact")
        if not isinstance(year, int | float) or not 1000 < year < 10_000:
            raise ValueError(f"base_year = {year!r} is not a year")
        if ages not in ("exact", "last", "nearest"):
            raise ValueError(f"age_basis = {ages!r} is not 'exact', 'last' or 'nearest'")
        if "joined_at" in given and not ("below" in given and type(given["joined_at"]) is int):
            raise ValueError("joined_at is a whole age, and goes with below, the younger table")
        return given | {key: _as_table(given[key]) for key in ("table", "below") if key in given}
    if isinstance(given, dict):
        return {key: _as_table(each) for key, each in given.items()}
    if not isinstance(given, str):
        raise ValueError(f"{given!r} is not the name of a table, such as soa:3252 or table.csv")
    return given


def _as_multiple(given: object) -> object:
    if isinstance(given, bool) or not isinstance(given, int | float) or not 0 < given < math.inf:
        raise ValueError(f"{given!r} is not a number greater than 0; write 90% as 0.9")
    return given


def margin_steps(given: Mapping[str, Any]) -> tuple[str, dict[int, float]]:
    """The clock of some margins, and each margin by the age or policy year from which it holds."""
    (clock, steps), *others = given.items()
    if others:
        raise ValueError("give margins by age or by policy_year, and not both")
    if isinstance(steps, list | tuple) and clock == "policy_year":
        steps = dict(enumerate(steps, 1))
    if not isinstance(steps, Mapping) or not steps:
        raise ValueError(f"give each margin from its {clock}, as in {{ 1 = 0.1, 20 = 0.05 }}")
    least, found = int(clock == "policy_year"), {}
    for start, margin in steps.items():
        if not re.fullmatch(r"[0-9]{1,3}(\.0)?", str(start)) or not least <= float(start) <= 150:
            raise ValueError(f"{clock} {start} is not a whole number from {least} to 150")
        if isinstance(margin, bool) or not isinstance(margin, int | float) or not -1 < margin <= 1:
            raise ValueError(f"{margin!r} is not a margin between -1 and 1; write 5% as 0.05")
        found[int(float(start))] = float(margin)
    return clock, found


def _as_margin(given: object) -> object:
    if isinstance(given, dict) and given.keys() & MARGIN_CLOCKS:
        margin_steps(given)
    elif isinstance(given, dict) and given:
        for each in given.values():
            _as_margin(each)
    elif not isinstance(given, str) or re.fullmatch(r"[-+\d.,\s]*%?", given):
        margin_steps({"age": {0: given}})
    return given


Rate = Annotated[float, BeforeValidator(_as_rate)]

# A flat rate, or the path of a curve.
Interest = Annotated[float | str, BeforeValidator(_as_interest)]

# One TABLE, scale or multiple, or one for each group, nested by the columns that choose them.
TableChoice = Annotated[str | dict[str, Any], BeforeValidator(_as_table)]
_Multiple = Annotated[float, BeforeValidator(_as_multiple)]
_Named = BeforeValidator(_as_name)
_Scales = TypeAliasType("_Scales", "Annotated[Interest | dict[str, _Scales], _Named]")
_Multiples = TypeAliasType("_Multiples", "_Multiple | dict[str, _Multiples]")
ScaleChoice = Annotated[Interest | dict[str, _Scales], _Named]
MultipleChoice = _Multiple | dict[str, _Multiples]


class Options(BaseModel):
    """Immutable options that refuse an unknown key."""

    model_config = ConfigDict(frozen=True, allow_inf_nan=False)

    @model_validator(mode="before")
    @classmethod
    def _refuse_unknown_keys(cls, given: Any) -> Any:
        return refuse_unknown_keys(given, cls.model_fields)

    @field_validator("*", mode="before")
    @classmethod
    def _refuse_a_switch(cls, given: Any, info: ValidationInfo) -> Any:
        """pydantic would read `guarantee = true` as a guarantee of one year."""
        if isinstance(given, bool):
            wanted = cls.model_fields[info.field_name or ""].annotation
            if bool not in (wanted, *get_args(wanted)):
                raise ValueError(f"it takes a value, and cannot be {str(given).lower()}")
        return given


class BasisKeys(Options):
    """The keys of every section that names a table: what is done to it before it is used."""

    multiple: MultipleChoice = 1.0
    improvement: ScaleChoice | None = None
    base_year: float | None = None
    margin: Annotated[float | str | dict[str, Any], BeforeValidator(_as_margin)] | None = None
