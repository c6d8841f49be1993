"""`mortalitylab pension`."""

import re
from functools import partial
from pathlib import Path
from typing import Annotated, Any

import typer

from mortalitylab.cli import flags
from mortalitylab.errors import InputError

_NOT_A_FILE = re.compile("sult|ilt|soa:.*|projection", re.IGNORECASE)


def pension(
    members: Annotated[str, typer.Argument(help="The member file.")],
    table: flags.Table,
    interest: flags.Interest,
    output: flags.Output,
    scheme: Annotated[
        Path | None, typer.Option(help="A TOML file with the keys of a study's pension section.")
    ] = None,
    rule: Annotated[
        list[str] | None, typer.Option(help="One of those keys, as in accrual=0.015.")
    ] = None,
    date: flags.Date = None,
    by: flags.By = None,
    column: flags.Columns = None,
    read: flags.Read = None,
    improvement: flags.Improvement = None,
    base_year: flags.BaseYear = None,
    multiple: flags.Multiple = None,
    close_table: flags.CloseTable = False,
    age_basis: flags.AgeBasis = None,
    cashflows: flags.Cashflows = None,
    max_rejected: flags.MaxRejected = 0.01,
) -> None:
    """Value a pension scheme's member file on any table."""
    from mortalitylab.portfolios.members import PensionOptions, read_member_book

    by = [label for label in by or () if label != "status"]  # totals are always by it
    given = {
        "members": members,
        "table": table,
        "interest": flags.rate_or_file(interest),
        "date": date,
        "columns": flags.pairs("--column", column) or None,
        "improvement": flags.rate_or_file(improvement),
        "base_year": base_year,
        "multiple": multiple,
        "close_table": close_table or None,
        "age_basis": age_basis,
        **flags.reading(read),
    }
    keys, study_by = _read_scheme(scheme) if scheme else ({}, [])
    by = by or study_by
    rules = {key: _toml_value(text) for key, text in flags.pairs("--rule", rule).items()}
    given = {key: value for key, value in given.items() if value is not None}
    for key in sorted(rules.keys() & given.keys()):
        raise InputError(f"{key} is given twice: by --rule, and by its own argument or flag.")
    options = flags.validated(PensionOptions, **keys | rules | given)
    read_book = partial(flags.read_with, read_member_book, options, by, max_rejected)
    _, valued = flags.value_file(read_book, output, cashflows, "pension_cashflows", by)
    summaries = ["pension_totals", "pension_sensitivities"]
    flags.print_results(valued, summaries, "liability", "normal_cost")


def _read_scheme(path: Path) -> tuple[dict[str, Any], list[str]]:
    """The keys of a file, or a study's [pension] section and `by`. Named files are beside it."""
    from mortalitylab.ingest.documents import read_toml
    from mortalitylab.options import is_one_table
    from mortalitylab.portfolios.books import valuation_date
    from mortalitylab.portfolios.members import FILE_KEYS

    def beside(name: Any) -> Any:
        if isinstance(name, dict) and is_one_table(name):
            return name | {"table": beside(name["table"])}
        if isinstance(name, dict):
            return {group: beside(each) for group, each in name.items()}
        is_file = isinstance(name, str) and not _NOT_A_FILE.fullmatch(name)
        return str(path.parent / name) if is_file else name

    keys, by = read_toml(path), []
    if isinstance(keys.get("pension"), dict):
        keys = {name: section for name, section in keys.items() if isinstance(section, dict)}
        by = keys.get("study", {}).get("by", [])
        keys = keys["pension"] | {"date": valuation_date(keys, "pension")}
    located = {key: beside(value) if key in FILE_KEYS else value for key, value in keys.items()}
    return located, [by] if isinstance(by, str) else by


def _toml_value(text: str) -> Any:
    """A number or table if it reads as one, and else the text."""
    import tomllib

    try:
        return tomllib.loads(f"value = {text}")["value"]
    except tomllib.TOMLDecodeError:
        return text
