"""`mortalitylab init`."""

from pathlib import Path
from typing import Annotated

import typer

from mortalitylab.cli import flags
from mortalitylab.cli.terminal import printable, tell, tell_warnings
from mortalitylab.errors import InputError


def init(
    datafile: Annotated[str, typer.Argument(help="Your data: a file, folder, glob or URL.")],
    output: Annotated[Path, typer.Option("--output", "-o", help="The study file to write.")] = Path(
        "study.toml"
    ),
    read: flags.Read = None,
) -> None:
    """Draft a study file from your data, and mark what you must confirm."""
    from mortalitylab.diagnostics import grouped
    from mortalitylab.ingest.parsing.formats import Format
    from mortalitylab.ingest.sources.lookup import Sources
    from mortalitylab.study.scaffold.column_names import MARK
    from mortalitylab.study.scaffold.template import draft_study

    if output.exists():
        raise InputError(f"{output} exists already. Remove it, or name another file with -o.")
    sources = Sources()
    text = draft_study(sources, datafile, output.parent, Format.model_validate(flags.reading(read)))
    output.parent.mkdir(parents=True, exist_ok=True)
    output.write_text(text, "utf-8")
    tell_warnings(grouped(sources.diagnostics))
    typer.echo(printable(text))
    tell(f"Wrote {output}. Settle each line marked {MARK}, then: mortalitylab check {output}")
