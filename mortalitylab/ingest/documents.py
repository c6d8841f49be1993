"""Reading TOML files: studies, assumptions and schemes."""

import tomllib
from pathlib import Path
from typing import Any, TypeVar

from pydantic import ValidationError

from mortalitylab.errors import InputError
from mortalitylab.ingest.sources.encodings import read_text
from mortalitylab.options import Options, describe_mistakes

Model = TypeVar("Model", bound=Options)


def read_toml(path: Path) -> dict[str, Any]:
    """The keys of a file."""
    try:
        return tomllib.loads(read_text(path))
    except OSError as error:
        raise InputError(f"{path} cannot be read: {error.strerror}.") from error
    except (UnicodeDecodeError, tomllib.TOMLDecodeError) as error:
        raise InputError(f"{path} is not a TOML file: {error}") from error


def read_options(model: type[Model], path: Path) -> Model:
    """The options in a file, with every mistake in them reported at once."""
    try:
        return model.model_validate(read_toml(path))
    except ValidationError as error:
        raise InputError(f"{path} has mistakes:\n{describe_mistakes(error)}") from error
