"""The benefit types: what each pays. Every valuation and projection reads them from here."""

from typing import Any, NamedTuple

import numpy as np

from mortalitylab.mortality.arrays import Mask


class BenefitType(NamedTuple):
    """What a policy pays for each 1 of its amount, and whether it has a term."""

    on_death: bool = False  # within the cover
    on_maturity: bool = False  # at the end of the cover, to a survivor
    as_income: bool = False  # each year of the cover; its premium is single unless it says not
    needs_term: bool = False
    for_life: bool = False  # a term is refused


BENEFITS = {
    "term": BenefitType(on_death=True, needs_term=True),
    "whole_life": BenefitType(on_death=True, for_life=True),
    "endowment": BenefitType(on_death=True, on_maturity=True, needs_term=True),
    "pure_endowment": BenefitType(on_maturity=True, needs_term=True),
    "annuity": BenefitType(as_income=True),
}
BENEFIT_TYPES = tuple(BENEFITS)


def has(kinds: Any, feature: str) -> Mask:
    """Whether each type, given by its place in BENEFIT_TYPES, has a feature of BenefitType."""
    # The last two places are for the codes of an unknown and a blank type, -2 and -1.
    known = [getattr(each, feature) for each in BENEFITS.values()]
    return np.asarray(np.array([*known, False, False])[kinds])
