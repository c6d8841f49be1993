"""Choosing among the tables, scales or curves of one file."""

import re
from collections.abc import Mapping, Sequence
from typing import TypeVar

from mortalitylab.errors import InputError
from mortalitylab.groups import ByColumns, GroupKey, folded, normal_name
from mortalitylab.ingest.tables.layouts.reference import how_to_set
from mortalitylab.ingest.tables.layouts.series import COLUMN, YEAR

Value = TypeVar("Value")
Labelled = Sequence[tuple[Mapping[str, str], Value]]

# Labels that the file does not name. The user may choose by them under any name.
_UNNAMED = (COLUMN, "table")
_SEXES = {
    (
        "M",
        "Male",
        "Males",
        "Men",
    ): r"m|males?|m[ae]n|männ\w+|mannen|hommes?|masculin\w*|hombres|maschi|uomini",
    ("F", "Female", "Females", "Women"): (
        r"f|females?|wom[ae]n|frauen|weiblich\w*|vrouwen|femmes?|f[eé]m[ei]nin\w*|mujeres|femmine|donne"
    ),
}
_MOST_LISTED = 45


def choose(
    options: Labelled[Value], group: Mapping[str, str], by: Sequence[str], name: str
) -> ByColumns[Value]:
    """Those that `group` picks, split by those of `by` that tell them apart."""
    left = [({normal_name(k): v for k, v in labels.items()}, each) for labels, each in options]
    for key, wanted in group.items():
        left = _matching(left, key, wanted, name)
    varying = _varying(left)
    # A column called year must be renamed to be one of `by`, and year_group is the name advised.
    names = {label: (normal_name(label), normal_name(label).removesuffix("_group")) for label in by}
    own = {label: key for label in by for key in names[label][::-1] if key in varying}
    spare = [label for label in by if label not in own]
    for unnamed in (key for key in _UNNAMED if key in varying and key not in own.values()):
        likely = [label for label in spare if normal_name(label) in ("sex", "gender")]
        if _title(left, unnamed) == "sex" and (likely or len(spare) == 1):
            own[(likely or spare)[0]] = unnamed
    found: dict[GroupKey, Value] = {}
    for labels, each in left:
        key_of = tuple(labels.get(column, "") for column in own.values())
        if key_of in found:
            raise InputError(_choices(left, [k for k in varying if k not in own.values()], name))
        found[key_of] = each
    for at, column in enumerate(own.values()):
        if _title(left, column) == "sex":
            found = _respelt(found, at) | found
    return ByColumns(tuple(own), found)


def _respelt(found: Mapping[GroupKey, Value], at: int) -> dict[GroupKey, Value]:
    """Under each usual spelling of the sex, since the user's data may differ from the publisher."""
    return {
        (*key[:at], spelling, *key[at + 1 :]): each
        for key, each in found.items()
        for spelling in _sex(key[at])
    }


def _sex(label: str) -> tuple[str, ...]:
    """The usual spellings of the one sex that a label names."""
    words = re.findall(r"[^\W\d_]+", folded(label))
    named = [s for s, form in _SEXES.items() if any(re.fullmatch(form, word) for word in words)]
    return named[0] if len(named) == 1 else ()


def _values(options: Labelled[Value], key: str) -> list[str]:
    return list(dict.fromkeys(labels.get(key, "") for labels, _ in options))


def _varying(options: Labelled[Value]) -> list[str]:
    keys = dict.fromkeys(key for labels, _ in options for key in labels)
    return [key for key in keys if len(_values(options, key)) > 1]


def _title(options: Labelled[Value], key: str) -> str:
    """What to call a label, going by its values."""
    values = _values(options, key)
    sexes = [sex for sex in map(_sex, values) if sex]
    if len(sexes) == len(set(sexes)) == 2:
        return "sex"
    if key in _UNNAMED and all(map(YEAR.fullmatch, values)):
        return "year"
    is_date = all(re.fullmatch(r"\d+([-/.]\d+){2}", value) for value in values)
    return "date" if key in _UNNAMED and is_date else key


def _matching(
    options: Labelled[Value], key: str, wanted: str, name: str
) -> list[tuple[dict[str, str], Value]]:
    held = list(dict.fromkeys(label for labels, _ in options for label in labels))
    keys = [normal_name(key)] if normal_name(key) in held else [k for k in _UNNAMED if k in held]
    if not keys:
        others = f" {_choices(options, _varying(options), name)}" if len(options) > 1 else ""
        raise InputError(f"{name} has no column {key!r} to choose a table by.{others}")
    is_sex = len(wanted.split()) == 1 and _sex(wanted)
    for is_match in (_is_same, *[_is_same_sex] * bool(is_sex), _has_words):
        for column in keys if is_match is not _has_words else [k for k in keys if k in _UNNAMED]:
            found = [
                (dict(labels), each)
                for labels, each in options
                if is_match(labels.get(column, ""), wanted)
            ]
            if found:
                return found
    listed = "; ".join(_listed(options, column) for column in keys)
    raise InputError(f"{name} has no table for {key} = {wanted}. It has: {listed}.")


def _is_same(label: str, wanted: str) -> bool:
    return folded(label) == folded(wanted)


def _is_same_sex(label: str, wanted: str) -> bool:
    return _sex(label) == _sex(wanted)


def _has_words(label: str, wanted: str) -> bool:
    """Whether a name made of several headings has those wanted, in any order."""
    words, sought = (set(folded(text).split()) for text in (label, wanted))
    return bool(sought) and sought <= words and not (words - sought) & {"non", "not", "no"}


def _listed(options: Labelled[Value], key: str) -> str:
    values = _values(options, key)
    if len(values) > _MOST_LISTED:
        values = [*values[:3], f"and {len(values) - 4:,} more, to {values[-1]}"]
    return f"{_title(options, key) if key in _UNNAMED else key} = {', '.join(values)}"


def _choices(options: Labelled[Value], keys: Sequence[str], name: str) -> str:
    if not keys:
        return f"{name} holds several tables, and nothing that tells them apart."
    first = {_title(options, k) if k in _UNNAMED else k: _values(options, k)[0] for k in keys}
    named = name
    for key, value in first.items():
        named = how_to_set(named.strip('"'), key, value)
    inline = ", ".join(f'{key} = "{value}"' for key, value in first.items())
    return (
        f"{name} holds one for each of: {'; '.join(_listed(options, key) for key in keys)}. "
        f"Choose with group = {{ {inline} }}, or write {named}."
    )
