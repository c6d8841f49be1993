"""The keys of the files that users write, as the models have them."""

import dataclasses
import datetime as dt
import inspect
from typing import Annotated, Literal, get_args, get_origin, get_type_hints

from numpy.typing import ArrayLike
from pydantic import ByteSize
from pydantic_core import to_jsonable_python

from mortalitylab.estimation.parametric.laws import NAMED_LAWS
from mortalitylab.ingest.tables.improvement import FROM_PROJECTION
from mortalitylab.options import Options

# Words that a validator knows, and no type lists.
_WORDS = {
    "graduation.method": (
        "whittaker",
        "credibility",
        "model",
        "vm20",
        "irs_substitute",
        "best_law",
        "none",
        "gm(1,3)",
        *NAMED_LAWS,
    ),
    "graduation.basis": ("none",),
    "valuation.improvement": (FROM_PROJECTION,),
    "pension.improvement": (FROM_PROJECTION,),
}
_WORDS |= {f"candidate.{key}": _WORDS[f"graduation.{key}"] for key in ("method", "basis")}
_FORMS = {
    bool: "true or false",
    int: "a whole number",
    float: "a number",
    str: "text",
    dt.date: "a date",
    ByteSize: "a size",
    tuple: "a list",
    dict: "a table",
}


@dataclasses.dataclass(frozen=True)
class Key:
    name: str  # with its sections, as in study.rolling.years
    required: bool
    default: object  # None where there is none, or it is empty
    choices: tuple
    forms: tuple
    is_section: bool


def keys(model, prefix=""):
    """Each key of a model, and of the sections within it."""
    for name, hint, required, default in _fields(model):
        inner = [kind for kind in _kinds(hint) if _is_section(kind)]
        plain = None if required or _is_section(type(default)) else to_jsonable_python(default)
        kinds = (float, tuple) if hint == ArrayLike else _kinds(hint, outermost=True)
        forms = [_FORMS[kind] for kind in kinds if kind in _FORMS]
        yield Key(
            prefix + name,
            required,
            None if plain in ([], {}) else plain,
            (*choices(hint), *_WORDS.get(prefix + name, ())),
            tuple(dict.fromkeys(forms)),
            bool(inner),
        )
        for section in inner:
            yield from keys(section, f"{prefix}{name}.")


def choices(hint):
    """The values of each Literal in a type."""
    if get_origin(hint) is Literal:
        return get_args(hint)
    return tuple(dict.fromkeys(value for part in _parts(hint) for value in choices(part)))


def _fields(model):
    if issubclass(model, Options):
        for name, field in model.model_fields.items():
            default = field.get_default(call_default_factory=True)
            yield name, field.annotation, field.is_required(), default
    else:
        hints = get_type_hints(model)
        for name, parameter in inspect.signature(model).parameters.items():
            yield name, hints[name], parameter.default is parameter.empty, parameter.default


def _parts(hint):
    return get_args(hint)[:1] if get_origin(hint) is Annotated else get_args(hint)


def _kinds(hint, outermost=False):
    origin = get_origin(hint)
    yield origin or hint
    if origin is not Literal and not (outermost and origin in _FORMS):
        for part in _parts(hint):
            yield from _kinds(part, outermost)


def _is_section(kind):
    return dataclasses.is_dataclass(kind) or (isinstance(kind, type) and issubclass(kind, Options))
