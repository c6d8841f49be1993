"""The standard columns of an input: finding each in a file, and reading its values in SQL."""

import datetime as dt
import difflib
import re
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, field
from typing import Literal

from mortalitylab.errors import InputError
from mortalitylab.groups import normal_name
from mortalitylab.ingest.parsing.formats import DateOrder, DecimalMark, Keys
from mortalitylab.ingest.sources.grids import bare_name
from mortalitylab.ingest.sources.relations import Source
from mortalitylab.warehouse.statements import leading, literal

FieldType = Literal["text", "number", "date", "boolean"]

# Codes of faults that staging acts on.
UNREADABLE = {"number": "not_a_number", "date": "not_a_date"}
TWO_CENTURIES = "fits_two_centuries"
TOO_LARGE = "too_large"
_LARGEST = 1e30  # far above any sum of money, and safe to square and add up

BLANKS = ("NaN", "nan", "NaT", "NULL", "Null", "null", "(null)", "\\N", ".", "#N/A", "<NA>")
# Which may also be North America, or Namibia.
DOUBTFUL_BLANKS = ("NA", "N/A", "na", "n/a", "n.a.")

_BEGINNINGS, _ENDINGS = ("issue_date", "entry_date"), ("exit_date", "death_date")
_INTEGER_TYPES = re.compile(r"U?(TINY|SMALL|BIG|HUGE)INT|U?INTEGER")
_NUMERIC_TYPES = re.compile(rf"DOUBLE|DECIMAL.*|{_INTEGER_TYPES.pattern}")
_SMALL = re.compile(
    r"(^|_)(age|term|years?|frequency|defer|service|q|spot|forward|factor|rate)(_|$)"
)


@dataclass(frozen=True)
class Field:
    """A column that is read, under our name for it."""

    name: str
    type: FieldType
    required: bool = False  # whether a blank value rejects the row
    needed: bool = False  # whether the file must have the column, though it may be blank
    staged_as: str | None = None  # for a user's own column, whose name must stay out of our SQL
    large: bool | None = None  # whether 1.234 could be thousands; by default, told from its name
    reader: Callable[["Layout"], str] | None = None  # gives its SQL, if its type alone does not

    @property
    def column(self) -> str:
        """Its name in the staged table."""
        return self.staged_as or self.name

    @property
    def is_label(self) -> bool:
        """Whether it is one of the user's own columns."""
        return "label_" in self.column

    @property
    def may_be_thousands(self) -> bool:
        """Whether its values can run to four digits and be written with a separator."""
        return not _SMALL.search(self.name) if self.large is None else self.large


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


@dataclass(frozen=True)
class Spelling:
    """How one column's dates or numbers are written, where that is not the plain way."""

    order: DateOrder | None = None
    origin: dt.date | None = None  # of dates given as a count of days
    decimal: DecimalMark = "."
    years_alone: bool = False  # in place of dates


@dataclass(frozen=True)
class Style:
    """How one file's values are written."""

    spellings: Mapping[int, Spelling] = field(default_factory=dict)  # by position
    blanks: tuple[str, ...] | None = None  # as the user gives them
    writes_na: bool = False  # whether its dates or numbers show that NA is its word for a blank
    surveyed: bool = False
    as_of: dt.date = field(default_factory=dt.date.today)  # which places two-digit years
    latest_birth_year: int | None = None
    date_pattern: str | None = None  # the pattern of its first dates, tried before any survey
    whole_ids: bool = False  # whether ids stay the integers that they are in every file


@dataclass(frozen=True)
class Derived:
    """A column that a formula adds to a file's own."""

    name: str
    key: str  # where the study gives it
    position: int
    sql: str  # over `inputs`
    inputs: list[str]
    numbers: dict[str, int]  # the position of each of the inputs that are numbers
    texts: list[str]  # the inputs that are text
    fault_cases: str  # for an input that cannot be read
    rows: int  # how many rows get a value or, if it `alters` one number, a different value
    alters: bool


@dataclass(frozen=True)
class Layout:
    """Where our columns are in one file, and how they are written."""

    source: Source
    renamed: Mapping[str, str]  # our name -> the file's
    key: str  # the study key that holds `renamed`; empty where there is none
    style: Style = field(default_factory=Style)
    derived: tuple[Derived, ...] = ()  # each comes before a column of the file with its name

    @property
    def keys(self) -> Keys:
        """Where the user sets this input's options."""
        return Keys(self.key)

    def position(self, name: str) -> int | None:
        """The position of a column, by our name for it."""
        renamed = {normal_name(ours): theirs for ours, theirs in self.renamed.items()}
        theirs = renamed.get(normal_name(name))
        if (position := self._derived_position(name)) is None:
            position = self.own_position(theirs or name)
        if theirs and position is None:
            raise self._absent(f"no column {theirs!r}, which {self.key} gives for {name}", theirs)
        return position

    def own_position(self, name: str) -> int | None:
        """The position of a column, by the file's name for it."""
        if (position := self._derived_position(name)) is not None:
            return position
        for form in (normal_name, bare_name):
            sought = form(name)
            found = [at for at, title in enumerate(self.source.header) if form(title) == sought]
            if sought and len(found) > 1:
                raise InputError(
                    f"{self.source.file.name} has {len(found)} columns named {name!r}. Rename one."
                )
            if sought and found:
                return found[0]
        return None

    def _derived_position(self, name: str) -> int | None:
        found = (each.position for each in self.derived if bare_name(each.name) == bare_name(name))
        return next(found, None)

    def has(self, name: str) -> bool:
        """Whether the file has one of our columns."""
        return self.position(name) is not None

    def require(self, *alternatives: str) -> None:
        """Insist on one of some columns."""
        self.require_each([alternatives])

    def require_each(self, needs: Iterable[tuple[str, ...]]) -> None:
        """Insist on one of each set of columns, naming all that are missing."""
        if missing := [names for names in needs if not any(map(self.has, names))]:
            wanted = ", and no column ".join(" or ".join(map(repr, names)) for names in missing)
            raise self._absent(f"no column {wanted}", missing[0][0], ours=missing[0][0])

    def _absent(self, fault: str, sought: str, ours: str | None = None) -> InputError:
        header = self.source.header
        message = f"{self.source.file.name} has {fault}. Its columns are: {listing(header)}."
        if ours and self.key:
            nearest = difflib.get_close_matches(sought, header, n=1, cutoff=0.75) or ["its name"]
            message += f' If it has another name, give it in {self.key}: {ours} = "{nearest[0]}".'
        return InputError(message)

    def has_whole_ids(self) -> bool:
        """Whether the file itself holds its ids as integers."""
        position = self.position("id")
        return position is not None and self.source.types[position] in ("INTEGER", "BIGINT")

    def is_typed(self, position: int, type: FieldType) -> bool:
        """Whether the file itself holds a column as numbers or dates, leaving nothing to read."""
        stored = self.source.types[position]
        if type == "number":
            return bool(_NUMERIC_TYPES.fullmatch(stored))
        return type == "date" and (stored == "DATE" or stored.startswith("TIMESTAMP"))

    def text(self, position: int | None, *, na_is_blank: bool = True) -> str:
        """SQL for a column as trimmed text, null where blank."""
        if position is None:
            return "NULL::VARCHAR"
        text = f"c{position}::VARCHAR"
        if _INTEGER_TYPES.fullmatch(self.source.types[position]) and self.style.blanks is None:
            return text
        if self.source.types[position] in ("DOUBLE", "FLOAT"):
            # pandas turns whole numbers into floats wherever one is missing.
            text = f"nullif(regexp_replace({text}, '\\.0$', ''), 'nan')"
        elif self.source.types[position].startswith("DECIMAL"):
            text = f"regexp_replace({text}, '\\.0+$', '')"
        blanks = self.style.blanks
        if blanks is None:
            blanks = BLANKS + (DOUBTFUL_BLANKS if na_is_blank else ())
        words = ", ".join(map(literal, ("", *blanks)))
        tidy = f"WHEN is_tidy({text}) THEN {text} " if self.style.blanks is None else ""
        return f"CASE {tidy}WHEN trimmed({text}) NOT IN ({words}) THEN trimmed({text}) END"

    def read(self, field: Field, position: int | None = None) -> str:
        """SQL for a field, null where blank or unreadable; by default from its own column."""
        position = self.position(field.name) if position is None else position
        if position is not None and position in self.source.refusals:
            raise InputError(self.source.refusals[position])
        if field.reader:
            return field.reader(self)
        if field.column == "id" and self.style.whole_ids:
            return f"c{position}::BIGINT"
        if field.type == "text":
            return self.text(position, na_is_blank=self.style.writes_na or not field.is_label)
        text = self.text(position)
        if field.type == "boolean":
            return f"try_cast({text} AS BOOLEAN)"
        if position is None or self.is_typed(position, field.type):
            return f"read_{field.type}({text if position is None else f'c{position}'})"
        if (spelling := self.style.spellings.get(position)) is None:
            wary = field.type == "number" and field.may_be_thousands and not self.style.surveyed
            plain = text if self.style.blanks else f"c{position}::VARCHAR"
            if field.type == "date" and self.style.date_pattern:
                return f"read_date(try_strptime({plain}, '{self.style.date_pattern}'))"
            return f"read_{'sure_' if wary else ''}{field.type}({plain})"
        if field.type == "number":
            return f"written_number({text}, {literal(spelling.decimal)})"
        if spelling.years_alone:
            return self._mid_year(field, position)
        return f"in_century({self._written_date(position)}, {self._latest(field)})"

    def _is_year(self, name: str) -> bool:
        position = self.position(name)
        return position is not None and self.style.spellings.get(position, Spelling()).years_alone

    def _mid_year(self, field: Field, position: int) -> str:
        """SQL for a year alone as a day, on the right side of the record's other dates."""
        day = f"mid_year({self.text(position)})"
        if field.name in _BEGINNINGS:
            ends = (name for name in _ENDINGS if self.has(name) and not self._is_year(name))
            last = ", ".join(self.read(Field(name, "date")) for name in ends)
            return f"not_after({day}, least({last}))" if last else day
        if field.name not in _ENDINGS:
            return day
        begins = (self.read(Field(name, "date")) for name in _BEGINNINGS if self.has(name))
        first = f"greatest({leading(begins)} NULL::DATE)"
        if self.has("id") and any(map(self._is_year, ("birth_date", *_BEGINNINGS))):
            # Every death would fall on an anniversary, at an age half a year too high.
            is_early = f"md5_number({self.text(self.position('id'))}) % 2 = 0"
            has_room = f"{day} IS DISTINCT FROM {first} AND year({day}) < 9999"
            day = f"({day} - coalesce({is_early} AND {has_room}, false)::INTEGER)"
        return f"not_before({day}, {first})"

    def _written_date(self, position: int) -> str:
        spelling = self.style.spellings[position]
        origin = f"DATE '{spelling.origin}'" if spelling.origin else "NULL::DATE"
        return f"written_date({self.text(position)}, '{spelling.order}', {origin})"

    def _latest(self, field: Field) -> str:
        """SQL for the last day that a date with a two-digit year can be."""
        as_of = self.style.as_of
        if not field.name.endswith("birth_date"):
            return f"DATE '{as_of.year + 20}-12-31'"
        if self.style.latest_birth_year:
            return f"DATE '{self.style.latest_birth_year}-12-31'"
        begins = [Field(name, "date") for name in ("issue_date", "entry_date") if self.has(name)]
        return f"coalesce({''.join(f'{self.read(each)}, ' for each in begins)} DATE '{as_of}')"

    def fault_cases(self, field: Field) -> str:
        """SQL CASE branches that give the fault of a value that is missing or unreadable."""
        position, name = self.position(field.name), literal(field.name)
        # Until a file is surveyed NA is unreadable, which is what brings the survey about.
        text, cases = self.text(position, na_is_blank=self.style.surveyed), ""
        if field.type in UNREADABLE and position is not None:
            is_never_blank = self.source.types[position] == "DATE" and self.style.blanks is None
            unread = f"{field.column} IS NULL AND c{position} IS NOT NULL"
            # With a third AND, DuckDB may work out the text of every row first.
            unread = unread if is_never_blank else f"if({unread}, {text} IS NOT NULL, false)"
            cases += (
                f"WHEN {unread} "
                f"THEN fault({name}, {text}, '{UNREADABLE[field.type]}', 'not a {field.type}') "
            )
            unsettled = field.name.endswith("birth_date") and not self.style.latest_birth_year
            if unsettled and position in self.style.spellings and not self._is_year(field.name):
                cases += (
                    f"WHEN fits_two_centuries({self._written_date(position)}, "
                    f"{self._latest(field)}) "
                    f"THEN fault({name}, {text}, '{TWO_CENTURIES}', 'fits two centuries') "
                )
            if field.type == "number" and field.may_be_thousands:
                cases += (
                    f"WHEN abs({field.column}) > {_LARGEST} "
                    f"THEN fault({name}, {text}, '{TOO_LARGE}', 'too large') "
                )
        if field.required:
            cases += f"WHEN {field.column} IS NULL THEN fault({name}, NULL, 'missing', 'missing') "
        return cases


def listing(values: Iterable[str], most: int = 30) -> str:
    """Values for a message, cut short where there are many."""
    every = list(values)
    shown = ", ".join(repr(value[:60]) for value in every[:most])
    return shown + (f" and {len(every) - most:,} more" if len(every) > most else "")
