"""`mortalitylab pension`."""

from pathlib import Path
from typing import Annotated, Any

import typer

from mortalitylab.cli import valuing
from mortalitylab.cli.terminal import printable, tell_warnings


def pension(
    members: Annotated[str, typer.Argument(help="The member file.")],
    table: valuing.Table,
    interest: valuing.Interest,
    output: valuing.Output,
    scheme: Annotated[
        Path | None, typer.Option(help="A TOML file with the keys of a study's pension section.")
    ] = None,
    rule: Annotated[
        list[str] | None, typer.Option(help="One of those keys, as in accrual=0.015.")
    ] = None,
    date: valuing.Date = None,
    by: valuing.By = None,
    column: valuing.Columns = None,
    read: valuing.Read = None,
    close_table: valuing.CloseTable = False,
    age_basis: valuing.AgeBasis = None,
    cashflows: valuing.Cashflows = None,
    max_rejected: valuing.MaxRejected = 0.01,
) -> None:
    """Value a pension scheme's member file on any table."""
    from mortalitylab.cli.rows import print_table
    from mortalitylab.outputs.frames import frame_writer
    from mortalitylab.study.job import noting
    from mortalitylab.study.members import PensionOptions, read_member_book
    from mortalitylab.study.summary import totals

    by = [label for label in by or () if label != "status"]  # totals are always by it
    write, write_flows = frame_writer(output), cashflows and frame_writer(cashflows)
    flags = {
        "members": members,
        "table": table,
        "interest": valuing.rate_or_file(interest),
        "date": date,
        "columns": valuing.pairs("--column", column) or None,
        "close_table": close_table or None,
        "age_basis": age_basis,
        **valuing.reading(read),
    }
    keys, study_by = _read_scheme(scheme) if scheme else ({}, [])
    by = by or study_by
    keys |= {key: _toml_value(text) for key, text in valuing.pairs("--rule", rule).items()}
    keys |= {key: value for key, value in flags.items() if value is not None}
    options = valuing.validated(PensionOptions, **keys)
    notes: list[str] = []
    with noting(notes):
        book = read_member_book(options, valuing.setting(by, max_rejected))
        valuing.check_files(book, by, output, cashflows)
        valued = book.value(None)
    write(valuing.with_problems(valued))
    if write_flows:
        write_flows(valued.summaries["pension_cashflows"])
    tell_warnings(notes)
    for name in ("pension_totals", "pension_sensitivities"):
        print_table(valued.summaries[name], floats=",.2f")
        typer.echo()
    typer.echo(printable(totals(valued, "liability", "normal_cost")))


def _read_scheme(path: Path) -> tuple[dict[str, Any], list[str]]:
    """The keys of a file, or a study's [pension] section and `by`. Named files are beside it."""
    from mortalitylab.ingest.documents import read_toml
    from mortalitylab.study.members import FILE_KEYS

    def beside(name: Any) -> Any:
        if isinstance(name, dict):
            return {group: beside(each) for group, each in name.items()}
        is_file = isinstance(name, str) and (path.parent / name).exists()
        return str(path.parent / name) if is_file else name

    keys, by = read_toml(path), []
    if isinstance(keys.get("pension"), dict):
        date = {key: value for key, value in keys.get("valuation", {}).items() if key == "date"}
        keys, by = date | keys["pension"], keys.get("study", {}).get("by", [])
    located = {key: beside(value) if key in FILE_KEYS else value for key, value in keys.items()}
    return located, [by] if isinstance(by, str) else by


def _toml_value(text: str) -> Any:
    """A number or table if it reads as one, and else the text."""
    import tomllib

    try:
        return tomllib.loads(f"value = {text}")["value"]
    except tomllib.TOMLDecodeError:
        return text
