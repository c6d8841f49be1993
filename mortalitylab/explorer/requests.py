"""What the page may ask for. A request holds names and values, and SQL only for the console."""

from typing import Annotated, Literal

from pydantic import Field

from mortalitylab.options import Options


class Filter(Options):
    """One level of a label, or a range of a clock. With neither, it chooses the blanks."""

    name: str
    level: str | None = None
    low: int | None = None
    high: int | None = None


class ViewRequest(Options):
    """The state of the page, which is also its address."""

    tab: Literal["experience", "tables", "values", "sql"] = "experience"
    study: str | None = None  # in a file from `share`; by default, the first
    # Experience
    basis: str | None = None
    weight: Literal["count", "amount"] = "count"
    across: str | None = None
    panels: str | None = None
    series: str | None = None
    bands: dict[str, Annotated[int, Field(ge=1, le=200)]] = Field(default_factory=dict)
    filters: list[Filter] = Field(default_factory=list, max_length=50)
    policies: bool = False
    measure: str | None = None  # what the chart draws
    # Tables
    group: list[Filter] = Field(default_factory=list, max_length=50)
    curves: list[str] | None = Field(default=None, max_length=20)
    policy_year: int | None = Field(default=None, ge=1)  # of a select table; None for ultimate
    ratio: tuple[str, str] | None = None
    # Values
    what: str | None = None
    # The console
    sql: str = Field(default="", max_length=20_000)
