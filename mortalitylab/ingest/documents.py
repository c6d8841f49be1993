"""Reading TOML files: studies, assumptions and schemes."""

import re
import tomllib
from pathlib import Path
from typing import Any, TypeVar

from pydantic import ValidationError

from mortalitylab.errors import InputError
from mortalitylab.ingest.sources.encodings import read_text
from mortalitylab.ingest.sources.files import BACKSLASH_HINT
from mortalitylab.options import Options, describe_mistakes

Model = TypeVar("Model", bound=Options)

_DEEPEST = 50
# The parser's memory grows with the square of a dotted key's length.
_LONG_KEY = re.compile(
    r"""(?<![\w-])(?:(?:[\w-]++|"(?:[^"\\\n]|\\.){0,200}+"|'[^'\n]*+')[ \t]*+\.[ \t]*+)"""
    f"{{{_DEEPEST}}}"
)


def read_toml(path: Path) -> dict[str, Any]:
    """The keys of a file."""
    try:
        text = read_text(path)
        keys = None if _LONG_KEY.search(text) else tomllib.loads(text)
    except OSError as error:
        raise InputError(f"{path} cannot be read: {error.strerror}.") from error
    except RecursionError:
        keys = None
    except tomllib.TOMLDecodeError as error:
        line = int(place[1]) if (place := re.search(r"line (\d+)", str(error))) else 0
        hint = f" {BACKSLASH_HINT}" if "\\" in text.split("\n")[line - 1] else ""
        raise InputError(f"{path} is not a TOML file: {error}.{hint}") from error
    except ValueError as error:  # in its encoding, or a number of thousands of digits
        if isinstance(error, InputError):
            raise
        raise InputError(f"{path} is not a TOML file: {error}") from error
    if keys is None or _is_too_deep(keys):
        raise InputError(f"{path} is past the limit of {_DEEPEST} levels of keys and lists.")
    return keys


def _is_too_deep(keys: dict[str, Any]) -> bool:
    level: list[Any] = [keys]
    for _ in range(_DEEPEST):
        inner = (each.values() if isinstance(each, dict) else each for each in level)
        level = [each for values in inner for each in values if isinstance(each, dict | list)]
    return bool(level)


def read_options(model: type[Model], path: Path, keys: dict[str, Any] | None = None) -> Model:
    """The options in a file, or in its `keys` if they are to hand, with every mistake reported."""
    try:
        return model.model_validate(read_toml(path) if keys is None else keys)
    except ValidationError as error:
        raise InputError(f"{path} has mistakes:\n{describe_mistakes(error)}") from error
