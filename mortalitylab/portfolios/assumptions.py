"""The file of assumptions for a profit test."""

import datetime as dt
from pathlib import Path
from typing import Annotated, Any, Literal, Self

from pydantic import BeforeValidator, Field, PlainValidator, model_validator

from mortalitylab.ingest.documents import read_options
from mortalitylab.ingest.options import FileOptions, Names
from mortalitylab.ingest.tables.improvement import FROM_PROJECTION
from mortalitylab.mortality.model import AgeBasis
from mortalitylab.options import BasisKeys, Interest, Rate, TableChoice, checked_keywords
from mortalitylab.valuation.expenses import Expenses
from mortalitylab.valuation.pricing.basis import Product, schedule


def _numbers(given: Any) -> Any:
    listed = given if isinstance(given, list) else [given]
    if not listed or any(type(each) not in (int, float) for each in listed):
        raise ValueError(f"{given!r} is not a number or a list of numbers")
    return given


def _lapses(given: Any) -> Any:
    if isinstance(given, str) and not given.endswith("%"):
        return given
    return tuple(schedule("the rate", _numbers(given), at_most=1))


def _keywords(kind: type) -> PlainValidator:
    """A section whose keys are the arguments of one of the library's classes."""

    def build(given: Any) -> Any:
        if not isinstance(given, dict):
            raise ValueError(f"{given!r} is not a table of keys")
        return kind(**checked_keywords(kind, given))

    return PlainValidator(build)


Cost = Annotated[float, BeforeValidator(_numbers), Field(ge=0)]


class BasisSection(BasisKeys):
    """[experience], [pricing] or [reserving]."""

    table: TableChoice
    close_table: bool = False
    interest: Interest
    mortality_multiple: Cost = 1.0
    lapses: Annotated[tuple[float, ...] | str, PlainValidator(_lapses)] = (0.0,)
    dependent: bool = False
    expenses: Annotated[Expenses, _keywords(Expenses)] = Expenses()
    acquisition: Cost = 0.0
    acquisition_premium_share: Cost = 0.0
    maintenance: Cost = 0.0
    surrender_cost: Cost = 0.0
    inflation: Rate = 0.0

    @model_validator(mode="after")
    def _check(self) -> Self:
        if self.multiple != 1 and self.mortality_multiple != 1:
            raise ValueError("multiple and mortality_multiple are the same thing: give only one")
        if self.base_year and self.improvement is None:
            raise ValueError("base_year goes with improvement")
        if self.improvement == FROM_PROJECTION:
            raise ValueError("improvement takes a rate or a file, such as a run's improvement.csv")
        return self


class Assumptions(FileOptions):
    """A whole file of assumptions."""

    risk_discount_rate: Interest
    target_margin: Rate | None = None
    reserves: Literal["net", "gross", "zeroized"] | None = None
    by: Names = ()
    date: dt.date | None = None
    age_basis: AgeBasis | None = None
    max_rejected: float = Field(default=0.01, ge=0, le=1)
    product: Annotated[Product, _keywords(Product)] = Field(default_factory=Product)
    experience: BasisSection
    pricing: BasisSection | None = None
    reserving: BasisSection | None = None

    @model_validator(mode="after")
    def _check(self) -> Self:
        if not self.reserves and (self.reserving or self.product.reserve_share):
            key = "[reserving]" if self.reserving else "product.reserve_share"
            raise ValueError(f'{key} needs reserves = "net", "gross" or "zeroized"')
        sections = (self.experience, self.pricing, self.reserving)
        if not self.date and any(each and each.improvement is not None for each in sections):
            raise ValueError("improvement needs the date at which the projection starts: set date")
        return self


def read_assumptions(path: Path) -> Assumptions:
    """Read a file of assumptions, reporting every mistake in it at once."""
    return read_options(Assumptions, path)
