"""The standard columns of an input: finding each in a file, and reading its values in SQL."""

import difflib
import re
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from typing import Literal

from mortalitylab.errors import InputError
from mortalitylab.ingest.sources import Source
from mortalitylab.warehouse.statements import literal

FieldType = Literal["text", "number", "date", "boolean"]

_NUMERIC_TYPES = re.compile(r"DOUBLE|U?(TINY|SMALL|BIG|HUGE)INT|U?INTEGER|DECIMAL.*")
_EXPECTED = {"number": "not a number", "date": "not a date written as YYYY-MM-DD"}


@dataclass(frozen=True)
class Field:
    """A column that is read, under our name for it."""

    name: str
    type: FieldType
    required: bool = False  # whether a blank value rejects the row
    needed: bool = False  # whether the file must have the column, though it may be blank
    staged_as: str | None = None  # for a user's own column, whose name must stay out of our SQL

    @property
    def column(self) -> str:
        """Its name in the staged table."""
        return self.staged_as or self.name


def label_columns(count: int) -> list[str]:
    """The staged names of the `by` columns and then the factors."""
    return [f"label_{position}" for position in range(count)]


def label_fields(by: tuple[str, ...], factors: tuple[str, ...] = ()) -> list[Field]:
    """The user's own columns. A blank factor is a level; a blank `by` value has no table."""
    labels = by + factors
    return [
        Field(label, "text", required=label in by, needed=True, staged_as=column)
        for label, column in zip(labels, label_columns(len(labels)), strict=True)
    ]


def normal_name(name: str) -> str:
    """A header as it is matched: `Birth Date` is `birth_date`."""
    return "_".join(name.casefold().split())


@dataclass(frozen=True)
class Layout:
    """Where our columns are in one file."""

    source: Source
    renamed: Mapping[str, str]  # our name -> the file's
    key: str  # the study key that holds `renamed`; empty where there is none

    def position(self, name: str) -> int | None:
        """The position of a column, by our name for it."""
        renamed = {normal_name(ours): theirs for ours, theirs in self.renamed.items()}
        theirs = renamed.get(normal_name(name))
        position = self.own_position(theirs or name)
        if theirs and position is None:
            raise self._absent(f"no column {theirs!r}, which {self.key} gives for {name}", theirs)
        return position

    def own_position(self, name: str) -> int | None:
        """The position of a column, by the file's name for it."""
        header = self.source.header
        found = [at for at, title in enumerate(header) if normal_name(title) == normal_name(name)]
        if len(found) > 1:
            raise InputError(
                f"{self.source.file.name} has {len(found)} columns named {name!r}. Rename one."
            )
        return found[0] if found else None

    def has(self, name: str) -> bool:
        """Whether the file has one of our columns."""
        return self.position(name) is not None

    def require(self, *alternatives: str) -> None:
        """Insist on one of some columns."""
        if not any(map(self.has, alternatives)):
            wanted = " or ".join(map(repr, alternatives))
            raise self._absent(f"no column {wanted}", alternatives[0], ours=alternatives[0])

    def _absent(self, fault: str, sought: str, ours: str | None = None) -> InputError:
        header = self.source.header
        message = f"{self.source.file.name} has {fault}. Its columns are: {listing(header)}."
        if ours and self.key:
            nearest = difflib.get_close_matches(sought, header, n=1, cutoff=0.75) or ["its name"]
            message += f' If it has another name, give it in {self.key}: {ours} = "{nearest[0]}".'
        return InputError(message)

    def text(self, position: int | None) -> str:
        """SQL for a column as trimmed text, null where blank."""
        if position is None:
            return "NULL::VARCHAR"
        return f"trimmed(c{position}::VARCHAR)"

    def value(self, position: int | None, type: FieldType) -> str:
        """SQL for a column as a type, null where blank or unreadable."""
        column = "NULL::VARCHAR" if position is None else f"c{position}"
        stored = "VARCHAR" if position is None else self.source.types[position]
        if type == "number":
            exact = _NUMERIC_TYPES.fullmatch(stored)
            return f"read_number({column if exact else f'{column}::VARCHAR'})"
        if type == "date":
            dated = stored == "DATE" or stored.startswith("TIMESTAMP")
            return f"read_date({column if dated else f'{column}::VARCHAR'})"
        if type == "boolean":
            return f"try_cast({self.text(position)} AS BOOLEAN)"
        return self.text(position)

    def fault_cases(self, field: Field) -> str:
        """SQL CASE branches that give the fault of a value that is missing or unreadable."""
        text, name = self.text(self.position(field.name)), literal(field.name)
        cases = ""
        if field.type in _EXPECTED:
            cases += (
                f"WHEN {field.column} IS NULL AND {text} IS NOT NULL "
                f"THEN fault({name}, {text}, {literal(_EXPECTED[field.type])}) "
            )
        if field.required:
            cases += f"WHEN {field.column} IS NULL THEN fault({name}, NULL, 'missing') "
        return cases


def listing(values: Iterable[str], most: int = 30) -> str:
    """Values for a message, cut short where there are many."""
    every = list(values)
    shown = ", ".join(repr(value[:60]) for value in every[:most])
    return shown + (f" and {len(every) - most:,} more" if len(every) > most else "")
