"""How things are shown: one palette, charts as plain Plotly dicts, and tables as escaped HTML.

Plotly is slow to import, so only `figure` imports it. Every name and title given here is taken as
plain text.
"""

import html
import math
from collections.abc import Iterable, Mapping
from typing import Any

Trace = dict[str, Any]
Chart = dict[str, Any]
Values = Iterable[Any]  # a list, a NumPy array or a Polars series

# Okabe and Ito's colours, which stay apart under the common kinds of colour blindness.
PALETTE = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#000000")
INK, GREY, GRID = "#1F2933", "#616E7C", "#E4E7EB"
FONT = "-apple-system, 'Segoe UI', Roboto, 'Helvetica Neue', Arial, sans-serif"

_DASHES = ("solid", "dash", "dot", "dashdot")
_DIGITS = 6
# What Plotly would read as markup, a template or mathematics.
_ENTITIES = str.maketrans({"&": "&amp;", "<": "&lt;", ">": "&gt;", "{": "&#123;", "$": "&#36;"})


def plain(text: object) -> str:
    """Text that Plotly will show as it is."""
    return str(text).translate(_ENTITIES)


def listed(values: Values) -> list[Any]:
    """Values ready for JSON: numbers to six digits, gaps as None, and labels as plain text."""
    return [_value(each) for each in (values.tolist() if hasattr(values, "tolist") else values)]


def _value(value: Any) -> Any:
    if isinstance(value, float):
        return float(f"{value:.{_DIGITS}g}") if math.isfinite(value) else None
    return plain(value) if isinstance(value, str) else value


def shade(colour: int | str, opacity: float = 1) -> str:
    """A place in the palette, or a `#rrggbb`, as a CSS colour."""
    code = PALETTE[colour % len(PALETTE)] if isinstance(colour, int) else colour
    red, green, blue = bytes.fromhex(code[1:])
    return f"rgba({red},{green},{blue},{opacity})"


def trace(kind: str, x: Values, y: Values, name: str | None, **style: Any) -> Trace:
    """Any kind of trace. One without a name stays out of the legend."""
    named = {"name": plain(name or ""), "showlegend": name is not None}
    return {"type": kind, "x": listed(x), "y": listed(y), **named, **style}


def line(
    x: Values,
    y: Values,
    name: str | None = None,
    *,
    colour: int | str = 0,
    dash: str | None = None,
    steps: bool = False,
) -> Trace:
    """A curve, or with `steps` a step function. Past the palette's end, dashes tell lines apart."""
    lap = colour // len(PALETTE) if isinstance(colour, int) else 0
    style = {
        "color": shade(colour),
        "width": 2,
        "dash": dash or _DASHES[lap % len(_DASHES)],
        "shape": "hv" if steps else "linear",
    }
    return trace("scatter", x, y, name, mode="lines", line=style)


def band(
    x: Values,
    low: Values,
    high: Values,
    name: str | None = None,
    *,
    colour: int | str = 0,
    steps: bool = False,
) -> Trace:
    """The shaded area between two curves, wherever both are known. List it before its line."""
    known = [
        row for row in zip(listed(x), listed(low), listed(high), strict=True) if None not in row
    ]
    if steps:
        ends = [*known[1:], *known[-1:]]
        known = [
            (at, *row[1:]) for row, end in zip(known, ends, strict=True) for at in (row[0], end[0])
        ]
    outline = [(at, top) for at, _, top in known] + [(at, foot) for at, foot, _ in known[::-1]]
    style = {"line": {"width": 0}, "fill": "toself", "fillcolor": shade(colour, 0.16)}
    made = trace("scatter", (), (), name, mode="lines", hoverinfo="skip", **style)
    return made | {"x": [at for at, _ in outline], "y": [level for _, level in outline]}


def points(
    x: Values,
    y: Values,
    name: str | None = None,
    *,
    low: Values | None = None,
    high: Values | None = None,
    colour: int | str = 0,
) -> Trace:
    """Points, each with a bar from `low` to `high` if those are given."""
    made = trace("scatter", x, y, name, mode="markers", marker={"color": shade(colour), "size": 6})
    if low is not None and high is not None:
        made["error_y"] = {
            "array": _gaps(listed(high), made["y"]),
            "arrayminus": _gaps(made["y"], listed(low)),
            "color": shade(colour, 0.5),
            "thickness": 1.2,
            "width": 0,
        }
    return made


def _gaps(upper: list[Any], lower: list[Any]) -> list[Any]:
    return listed(
        None if None in pair else pair[0] - pair[1] for pair in zip(upper, lower, strict=True)
    )


def bars(x: Values, y: Values, name: str | None = None, *, colour: int | str = 0) -> Trace:
    """Upright bars."""
    return trace("bar", x, y, name, marker={"color": shade(colour)})


def heat_map(x: Values, y: Values, rows: Iterable[Values], name: str) -> Trace:
    """A grid with one row of values for each `y`; `name` titles the colour bar."""
    scale = {"title": {"text": plain(name), "side": "right"}, "thickness": 12, "outlinewidth": 0}
    z = [listed(row) for row in rows]
    return trace(
        "heatmap", x, y, None, z=z, colorscale="Viridis", colorbar=scale, hoverongaps=False
    )


def axis(title: str, **style: Any) -> dict[str, Any]:
    """An axis in the house style."""
    return {
        "title": {"text": plain(title), "standoff": 8, "font": {"size": 12, "color": GREY}},
        "gridcolor": GRID,
        "zeroline": False,
        "automargin": True,
        "ticklabelstandoff": 4,
        "exponentformat": "none",
        "separatethousands": True,
        **style,
    }


def chart(traces: Iterable[Trace], *, x: str, y: str, log: bool = False, title: str = "") -> Chart:
    """Traces on titled axes; `log` puts `y` on a log scale."""
    layout = {
        "font": {"family": FONT, "size": 12, "color": INK},
        "paper_bgcolor": "white",
        "plot_bgcolor": "white",
        "margin": {"l": 56, "r": 16, "t": 72 if title else 16, "b": 44},
        "legend": {"orientation": "h", "x": 0, "y": 1.01, "yanchor": "bottom"},
        "hoverlabel": {"namelength": -1},
        "xaxis": axis(x, showgrid=False, linecolor=GREY, ticks="outside", separatethousands=False),
        "yaxis": axis(y, **({"type": "log", "minorloglabels": "complete"} if log else {})),
    }
    if title:
        layout["title"] = {"text": plain(title), "x": 0, "xref": "paper", "font": {"size": 15}}
    return {"data": list(traces), "layout": layout}


def figure(made: Chart) -> Any:
    """A chart as a `plotly.graph_objects.Figure`, which a notebook shows."""
    from plotly.graph_objects import Figure

    return Figure(made["data"], made["layout"] | {"template": "none"})


def html_table(columns: Mapping[str, Values], title: str = "", *, max_rows: int = 20) -> str:
    """A table for `_repr_html_`; a long one loses its middle. For a frame, pass `to_dict()`."""
    rows = list(zip(*columns.values(), strict=True))
    if len(rows) > max_rows:
        rows = [*rows[: max_rows // 2], ("…",) * len(columns), *rows[-(max_rows // 2) :]]
    caption = f'<caption style="text-align:left">{_escaped(title)}</caption>' if title else ""
    body = "".join(_row("td", row) for row in rows)
    return f"<table>{caption}<thead>{_row('th', columns)}</thead><tbody>{body}</tbody></table>"


def _row(tag: str, cells: Values) -> str:
    return "<tr>" + "".join(f"<{tag}>{_escaped(_text(cell))}</{tag}>" for cell in cells) + "</tr>"


def _escaped(text: str) -> str:
    # In a span of its own, a dollar sign is not the start of mathematics to a notebook.
    return html.escape(text).replace("$", "<span>$</span>")


def _text(cell: Any) -> str:
    if not isinstance(cell, float):
        return "" if cell is None else str(cell)
    return f"{cell:,.0f}" if abs(cell) >= 10**_DIGITS else f"{cell:,.{_DIGITS}g}"
