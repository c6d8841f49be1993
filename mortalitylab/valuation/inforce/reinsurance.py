"""Reinsurance treaties, and how much of each policy they take."""

from collections.abc import Sequence
from dataclasses import KW_ONLY, dataclass
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from mortalitylab.errors import InputError
from mortalitylab.mortality.arrays import Floats, number
from mortalitylab.mortality.model import MortalityModel
from mortalitylab.valuation.pricing.basis import schedule


@dataclass(frozen=True, eq=False)
class QuotaShare:
    """A treaty on original terms: the reinsurer takes a share of all premiums and benefits.

    Parameters
    ----------
    share
        The share, from 0 to 1, of what earlier treaties leave. Expenses stay with the insurer.
    plans
        The plans that it covers; by default every policy.
    """

    share: float
    _: KW_ONLY
    plans: Sequence[str] | None = None

    def __post_init__(self) -> None:
        if (share := number("share", self.share, at_least=0)) > 1:
            raise InputError(f"share {share:g} is above 1: write 50% as 0.5")
        vars(self).update(share=share, plans=_names(self.plans))


@dataclass(frozen=True, eq=False)
class YearlyRenewableTerm:
    """A treaty that takes each death benefit above a retention, for a premium each year in advance.

    Parameters
    ----------
    retention
        What the insurer keeps of each policy's death benefit, after any earlier treaty.
    rates
        The yearly premium for each 1 ceded: a table's q, a number, or a list by policy year.
    rate_multiple
        Multiplies `rates`.
    plans
        The plans that it covers; by default every policy.
    """

    retention: float
    rates: MortalityModel | ArrayLike
    _: KW_ONLY
    rate_multiple: float = 1.0
    plans: Sequence[str] | None = None

    def __post_init__(self) -> None:
        rates: Any = self.rates
        if not isinstance(rates, MortalityModel) and (rates := schedule("rates", rates)).max() >= 1:
            raise InputError(
                f"rates {rates.max():g} is a premium for each 1 ceded: write 2 per 1,000 as 0.002, "
                "or name a table and give its multiple as rate_multiple"
            )
        vars(self).update(
            rates=rates,
            retention=number("retention", self.retention, at_least=0),
            rate_multiple=number("rate_multiple", self.rate_multiple, at_least=0),
            plans=_names(self.plans),
        )


Treaty = QuotaShare | YearlyRenewableTerm


def _names(plans: Sequence[str] | None) -> tuple[str, ...] | None:
    return None if plans is None else (plans,) if isinstance(plans, str) else tuple(plans)


class Cession(NamedTuple):
    """What is ceded of some policies."""

    share: float  # of premiums, and of benefits other than on death
    claims: Floats
    charged: dict[int, Floats]  # by treaty: the sum at risk whose premium the insurer bears


def cede(treaties: Sequence[Treaty], death_benefit: Floats) -> Cession:
    """Each treaty applies to what those before it leave."""
    kept, kept_claims, charged = 1.0, death_benefit, dict[int, Floats]()
    for place, treaty in enumerate(treaties):
        if isinstance(treaty, QuotaShare):
            left = 1 - treaty.share
            kept, kept_claims = kept * left, kept_claims * left
            charged = {earlier: at_risk * left for earlier, at_risk in charged.items()}
        else:
            charged[place] = np.maximum(kept_claims - treaty.retention, 0)
            kept_claims = kept_claims - charged[place]
    return Cession(1 - kept, death_benefit - kept_claims, charged)
