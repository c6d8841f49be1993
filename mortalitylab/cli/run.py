"""`mortalitylab run`."""

import logging
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from mortalitylab.cli.terminal import printable, showing_progress, tell_warnings
from mortalitylab.errors import InputError, ValidationFailedError

if TYPE_CHECKING:
    from mortalitylab.study.results import Results

log = logging.getLogger("mortalitylab")


def run(
    study: Annotated[Path, typer.Argument(help="The study file.")],
    out: Annotated[
        Path | None, typer.Option(help="The results folder; by default results/NAME beside STUDY.")
    ] = None,
    direct: Annotated[
        bool, typer.Option("--direct", help="Run the same steps with no Prefect.")
    ] = False,
) -> None:
    """Run a study: read, estimate, graduate, validate, value and publish."""
    try:
        with showing_progress():
            log.info("Starting")
            results = _run_directly(study, out) if direct else _run_flow(study, out)
    except ValidationFailedError as error:
        _show(error.results)
        raise
    _show(results)


def _run_directly(study: Path, out: Path | None) -> "Results":
    from mortalitylab.study.runner import run_steps

    return run_steps(study, out)


def _run_flow(study: Path, out: Path | None) -> "Results":
    from mortalitylab.pipelines.settings import study_settings
    from mortalitylab.study.definition import read_study

    read_study(study)  # a slip in the study need not wait for a server
    with study_settings() as needs_server:
        from mortalitylab.pipelines.flows import study_flow

        if needs_server:
            log.info("Starting a temporary Prefect server (--direct skips this wait)")
        try:
            return study_flow(study, out)
        except RuntimeError as error:
            if not str(error).startswith(("Failed to reach API", "Timed out while attempting")):
                raise
            raise InputError(
                f"Prefect's server did not answer: {error} Check PREFECT_API_URL, or use --direct."
            ) from error


def _show(results: "Results") -> None:
    tell_warnings(results.warnings)
    typer.echo(printable(results.summary))
