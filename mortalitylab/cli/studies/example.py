"""`mortalitylab example`."""

import shutil
from pathlib import Path
from typing import Annotated, Literal

import typer

from mortalitylab.cli.terminal import printable, tell
from mortalitylab.errors import InputError

Name = Literal["olmsted", "term", "scheme", "projection", "disability", "pricing", "inforce"]


def example(
    name: Annotated[Name, typer.Argument(help="The example to write.")] = "olmsted",
    folder: Annotated[
        Path | None,
        typer.Argument(help="A new or empty folder. The default is the example's name."),
    ] = None,
) -> None:
    """Write an example study with its data, ready to run."""
    from mortalitylab import sql

    folder = folder or Path(name)
    if folder.exists() and (not folder.is_dir() or any(folder.iterdir())):
        raise InputError(f"{folder} exists already. Name another: mortalitylab example {name} NEW")
    folder.mkdir(parents=True, exist_ok=True)
    # data/ is beside sql/, in a clone as in the wheel.
    for file in (Path(sql.__file__).parents[1] / "data" / name).iterdir():
        if file.is_file():
            shutil.copyfile(file, folder / file.name)
    typer.echo(printable((folder / "README.md").read_text("utf-8")))
    tell(f"Wrote the example to {folder}. Its commands, above, are run from there.")
