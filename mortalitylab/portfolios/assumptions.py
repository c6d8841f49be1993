"""The file of assumptions for a profit test."""

import datetime as dt
from pathlib import Path
from typing import Annotated, Any, Literal, Self

import numpy as np
from pydantic import Field, PlainValidator, model_validator

from mortalitylab.ingest.documents import read_options
from mortalitylab.ingest.options import FileOptions, Names
from mortalitylab.ingest.tables.improvement import FROM_PROJECTION
from mortalitylab.mortality.model import AgeBasis
from mortalitylab.options import BasisKeys, Interest, Rate, TableChoice, checked_keywords
from mortalitylab.portfolios.policy_options import AnniversaryLapses, Cost, Lapses
from mortalitylab.valuation.expenses import Expenses
from mortalitylab.valuation.pricing.basis import Product


def _keywords(kind: type) -> PlainValidator:
    """A section whose keys are the arguments of one of the library's classes."""

    def build(given: Any) -> Any:
        if not isinstance(given, dict):
            raise ValueError(f"{given!r} is not a table of keys")
        return kind(**checked_keywords(kind, given))

    return PlainValidator(build)


class BasisSection(BasisKeys):
    """[experience], [pricing] or [reserving]."""

    table: TableChoice
    close_table: bool = False
    interest: Interest
    mortality_multiple: Cost = 1.0
    lapses: Lapses = (0.0,)
    anniversary_lapses: AnniversaryLapses = Field(default_factory=dict)
    dependent: bool = False
    expenses: Annotated[Expenses, _keywords(Expenses)] = Expenses()
    acquisition: Cost = 0.0
    acquisition_premium_share: Cost = 0.0
    maintenance: Cost = 0.0
    surrender_cost: Cost = 0.0
    inflation: Rate = 0.0

    @property
    def has_lapses(self) -> bool:
        """Whether any policy can lapse."""
        return bool(isinstance(self.lapses, str) or np.any(self.lapses) or self.anniversary_lapses)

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

    def without_effect(self) -> dict[str, str]:
        """Why each key has no effect, if it has none."""
        idle: dict[str, str] = {}
        sections = {name: each for name, each in self if isinstance(each, BasisSection)}
        for name, each in sections.items():
            reasons: dict[str, str] = {}
            if not each.has_lapses:
                reasons |= dict.fromkeys(("surrender_cost", "dependent"), "there are no lapses")
            if each.expenses == Expenses() and not (each.maintenance or each.surrender_cost):
                reasons["inflation"] = "there are no expenses"
            if name == "reserving":
                keys = ("acquisition", "acquisition_premium_share")
                reasons |= dict.fromkeys(keys, "it is spent before any reserve is held")
                if self.reserves == "net":
                    costs = ("expenses", "maintenance", "surrender_cost", "inflation")
                    reasons |= dict.fromkeys(costs, "net reserves allow for no expenses")
            given = each.model_fields_set
            idle |= {
                f"{name}.{k}": why for k, why in reasons.items() if k in given and getattr(each, k)
            }
        if not any(each.has_lapses for each in sections.values()):
            for key in ("surrender_values", "reserve_share"):
                if np.any(getattr(self.product, key)):
                    idle[f"product.{key}"] = "there are no lapses"
        return idle


def read_assumptions(path: Path) -> Assumptions:
    """Read a file of assumptions, reporting every mistake in it at once."""
    return read_options(Assumptions, path)
