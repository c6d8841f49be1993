"""What a section is made of. Every string is plain text, which the template escapes."""

import math
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from typing import TypeGuard

from mortalitylab.display import GREY, Chart
from mortalitylab.groups import GroupKey
from mortalitylab.outputs.report.stored import StoredRun

FEW = 4  # more groups than this take turns on the screen
MANY = 12  # and more than this have their longest tables abridged
_UNITS = {"bn": 1e9, "m": 1e6, "k": 1e3}

Number = float | None
Estimate = tuple[Number, Number, Number]  # with the low and high ends of its interval


@dataclass(frozen=True)
class Text:
    """A paragraph. `tone` is a class of the style sheet."""

    text: str
    tone: str = ""


@dataclass(frozen=True)
class Points:
    """A list."""

    title: str
    points: Sequence[str]


@dataclass(frozen=True)
class Card:
    """A headline figure, with some lines under it."""

    label: str
    subject: str  # the group or basis, if it is of one
    value: str
    lines: Sequence[str]
    change: str


@dataclass(frozen=True)
class Noted:
    """A cell with smaller words under it; an `outcome` makes it a badge."""

    text: str
    note: str = ""
    outcome: str = ""


@dataclass(frozen=True)
class Span:
    """A cell that draws an interval. Each place is a percentage of the cell's width."""

    low: float
    high: float
    point: float | None = None
    line: float | None = None


Cell = str | Noted | Span


@dataclass(frozen=True)
class Table:
    """The first `words` columns are text and the rest figures. `style` is a class."""

    title: str
    headings: Sequence[str]
    rows: Sequence[Sequence[Cell]]
    note: str = ""
    words: int = 1
    style: str = ""
    folded: bool = False


@dataclass(frozen=True)
class Figure:
    """A chart. `style` is a class, which sets its height."""

    title: str
    chart: Chart
    style: str = ""


@dataclass(frozen=True)
class Grid:
    """Blocks side by side."""

    blocks: Sequence["Block"]
    across: int
    title: str = ""


@dataclass(frozen=True)
class Panels:
    """The same blocks for each group, by its name. Those that take turns have a menu."""

    panels: Sequence[tuple[str, Sequence["Block"]]]
    across: int
    take_turns: bool


Block = Text | Points | Card | Table | Figure | Grid | Panels


def panels(
    run: StoredRun, blocks_of: Callable[[GroupKey], Iterable[Block]], across: int = 1
) -> list[Block]:
    """A panel for each group that has anything to show."""
    made = [(run.name(key), blocks) for key in run.detailed if (blocks := list(blocks_of(key)))]
    take_turns = len(made) > FEW
    return [Panels(made, 1 if take_turns else min(across, len(made)), take_turns)] if made else []


def spans(estimates: Sequence[Estimate], line: Number = None) -> list[Cell]:
    """Intervals on one scale, with an upright `line` to compare them with."""
    known = [value for row in (*estimates, [line]) for value in row if _is_known(value)]
    least, most = min(known, default=0), max(known, default=0)
    points = [point for point, _, _ in estimates if point is not None]
    most = min(most, 3 * max([*points, line or 0])) or most  # one vast interval would hide the rest

    def place(value: float) -> float:
        return round(100 * min((value - least) / (most - least), 1), 1) if most > least else 50

    return [
        Span(place(low), place(high), place(point), None if line is None else place(line))
        if point is not None and low is not None and high is not None
        else ""
        for point, low, high in estimates
    ]


def level_line(y: float, dash: str = "solid") -> dict[str, object]:
    """A line right across a chart, for its layout's `shapes`."""
    style = {"color": GREY, "width": 1, "dash": dash}
    return {"type": "line", "xref": "paper", "x0": 0, "x1": 1, "y0": y, "y1": y, "line": style}


def figures(value: Number, form: str = ",.0f") -> str:
    """A number in a format, or a dash if there is none. A format may end in k, m or bn."""
    if not _is_known(value):
        return "\N{EN DASH}"
    if unit := form.partition("f")[2]:
        return figures(value / _UNITS[unit], form.removesuffix(unit)) + unit
    text = format(value, f"z{form}" if form[0] != "+" else f"+z{form[1:]}")
    return text.replace("-", "\N{MINUS SIGN}", 1) if text[0] == "-" else text


def rounded(amount: Number) -> str:
    """A format that gives an amount, and others of its size, to three or four figures."""
    size = abs(amount) if _is_known(amount) else 0
    unit = next((unit for unit, each in _UNITS.items() if size >= each), "")
    return f",.{2 if size < 100 * _UNITS.get(unit, 1) else int(bool(unit))}f{unit}"


def between(low: Number, high: Number, form: str) -> str:
    """An interval; empty if there is none."""
    return f"{figures(low, form)} to {figures(high, form)}" if _is_known(low) else ""


def in_words(name: str) -> str:
    """One of our own names, as a heading."""
    return name.replace("_", " ").capitalize()


def _is_known(value: Number) -> TypeGuard[float]:
    return value is not None and math.isfinite(value)
