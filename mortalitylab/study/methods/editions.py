"""A regulator's figures: the edition that is shipped, with any that the user supplies over it."""

from pathlib import Path
from typing import Annotated, Any, TypeVar

from pydantic import Field, ValidationError

from mortalitylab.errors import InputError
from mortalitylab.ingest.documents import read_toml
from mortalitylab.ingest.sources.lookup import Sources
from mortalitylab.options import Options, describe_mistakes

_SHIPPED = Path(__file__).with_name("figures")

Positive = Annotated[float, Field(gt=0)]


class Edition(Options):
    """What every rule's figures have."""

    edition: str = Field(min_length=1)
    study_years: tuple[Positive, Positive]


Figures = TypeVar("Figures", bound=Edition)


def read_edition(
    model: type[Figures], method: str, path: str | None, sources: Sources
) -> tuple[Figures, dict[str, tuple[str, Sources]]]:
    """The figures, and for each key that holds text, how to read it as the name of a file."""
    keys: dict[str, Any] = read_toml(_SHIPPED / f"{method}.toml")
    files = {key: (name, Sources(_SHIPPED)) for key, name in keys.items() if isinstance(name, str)}
    if path:
        own = read_toml(sources.find(path)[0].path)
        if "edition" not in own:
            raise InputError(f'{path} must say which edition it holds: add edition = "...".')
        keys |= own
        files |= {key: (str(Path(path).parent / str(name)), sources) for key, name in own.items()}
    try:
        return model.model_validate(keys), files
    except ValidationError as error:
        raise InputError(f"{path} has mistakes:\n{describe_mistakes(error)}") from error
