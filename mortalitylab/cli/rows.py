"""Rows on standard output: aligned for people, or as CSV or JSON."""

import json
from typing import TYPE_CHECKING, Annotated, Literal

import typer

from mortalitylab.cli.terminal import printable

if TYPE_CHECKING:
    import polars as pl

Format = Annotated[Literal["table", "csv", "json"], typer.Option(help="The format of the output.")]
Excel = Annotated[
    bool, typer.Option("--excel", help="Mark CSV as UTF-8, so that Excel shows accents correctly.")
]


def print_rows(rows: "pl.DataFrame", format: Format, excel: bool = False) -> None:
    """Write every row in the format asked for."""
    from mortalitylab.outputs.frames import csv_encoding, csv_text

    if format == "csv":
        # As bytes, so that neither the system's code page nor its line ending comes into it.
        typer.echo(csv_text(rows).encode(csv_encoding(excel)), nl=False)
    elif format == "json":
        typer.echo(_json(rows).encode())
    else:
        print_table(rows)


def _json(rows: "pl.DataFrame") -> str:
    from decimal import Decimal

    def plain(value: object) -> object:
        if isinstance(value, Decimal):  # as DuckDB gives the sum of whole numbers
            return int(value) if value == value.to_integral_value() else float(value)
        return str(value)

    text = json.dumps(rows.to_dicts(), default=plain)
    # JSON has no NaN or infinity.
    return json.dumps(json.loads(text, parse_constant=lambda _: None), ensure_ascii=False)


def print_table(rows: "pl.DataFrame", floats: str = ".10g") -> None:
    """Every row in aligned columns, with no value cut short."""
    from rich.cells import cell_len

    def shown(value: object) -> str:
        text = (
            f"{value:{floats}}" if isinstance(value, float) else "" if value is None else str(value)
        )
        return printable(text).replace("\n", "\\n")

    columns = []
    for column in rows:
        texts = [shown(column.name), *map(shown, column.to_list())]
        width = max(map(cell_len, texts))
        texts.insert(1, "-" * width)
        gaps = [" " * (width - cell_len(text)) for text in texts]
        sides = (gaps, texts) if column.dtype.is_numeric() else (texts, gaps)
        columns.append(list(map("".join, zip(*sides, strict=True))))
    typer.echo("\n".join("  ".join(cells).rstrip() for cells in zip(*columns, strict=True)))
