"""How payments and the results of valuing them show themselves in a notebook."""

from collections.abc import Iterable
from typing import TYPE_CHECKING, Any, Protocol

from mortalitylab import display
from mortalitylab.errors import MortalityLabError
from mortalitylab.mortality.arrays import Floats

if TYPE_CHECKING:
    import polars as pl

_KINDS = {"advance": "annuity", "arrears": "annuity", "death": "insurance"}


class _Payments(Protocol):
    @property
    def shape(self) -> tuple[int, ...]: ...

    def cashflows(self) -> "pl.DataFrame": ...


def describe_legs(legs: Iterable[tuple[str, Floats]], shape: tuple[int, ...]) -> str:
    """From each leg's kind and scale, as in `1,000 insurance - 20 annuity`."""
    named = [(_KINDS.get(kind, "pure_endowment"), scale) for kind, scale in legs]
    if shape:
        return f"{', '.join(dict.fromkeys(name for name, _ in named))}; shape {shape}"
    rounded = ((float(f"{scale:.6g}"), name) for name, scale in named)
    terms = (f"{scale:,.12g} {name}" for scale, name in rounded)
    return " + ".join(terms).replace("+ -", "- ")


def payments_html(payments: _Payments) -> str | None:
    """The expected cash flows of one contract, if they have an end."""
    try:
        return None if payments.shape else frame_html(payments.cashflows(), repr(payments))
    except MortalityLabError:
        return None


def payments_figure(payments: _Payments) -> Any:
    """A bar for the expected total at each time."""
    flows = payments.cashflows().select("time", "expected").group_by("time").sum().sort("time")
    bars = display.bars(flows["time"], flows["expected"])
    made = display.chart([bars], x="Years from issue", y="Expected amount", title=repr(payments))
    return display.figure(made)


def frame_html(frame: "pl.DataFrame", title: str) -> str:
    """Without the columns that hold nothing."""
    columns = {each.name: each for each in frame if each.null_count() < max(len(each), 1)}
    return display.html_table(columns, title)


def yearly_figure(flows: "pl.DataFrame", title: str) -> Any:
    """A line for each kind of cash flow, by `year`."""
    known = (each for each in flows.drop("year") if not each.has_nulls())
    lines = (
        display.line(flows["year"], each, each.name.replace("_", " "), colour=place)
        for place, each in enumerate(known)
    )
    return display.figure(display.chart(lines, x="Year from now", y="Expected amount", title=title))


def describe_values(noun: str, values: "pl.Series") -> str:
    """As in `policies valued: 199 of 200, net reserve 1,234.50`."""
    counted = f"{values.count():,}" + (f" of {len(values):,}" if values.has_nulls() else "")
    return f"{noun} valued: {counted}, {values.name.replace('_', ' ')} {float(values.sum()):,.2f}"
