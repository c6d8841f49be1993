"""The expected change in a scheme's liability between two valuations."""

from dataclasses import replace
from typing import Any

import numpy as np

from mortalitylab.mortality.arrays import SAME_TIME, Floats, quietly
from mortalitylab.valuation.interest import Curve, discounting, one_basis
from mortalitylab.valuation.pensions.benefits import PensionBenefits
from mortalitylab.valuation.pensions.engine import Scheme
from mortalitylab.valuation.pensions.exits import CAUSES
from mortalitylab.valuation.pensions.membership import ACTIVE, DEFERRED, Tables


def expected(scheme: Scheme, closing_interest: Any, years: float) -> dict[str, Floats]:
    """For each member, the columns that the movement takes.

    Each is a valuation of the payments before the closing date or after it, with the service until
    then, and with or without the exits in between.
    """
    then, cut = one_basis(closing_interest), np.array([years])

    def worth(scheme: Scheme, before: float, after: float) -> Floats:
        def accumulated(t: Floats) -> Floats:
            later = after - then.log_discount(np.maximum(t - years, 0))
            return np.where(t < years - SAME_TIME, before, later)

        return replace(scheme, interest=discounting(Curve(accumulated, cut))).values(brief=True)

    opening = scheme.values(brief=True)[0]
    benefits: Any = scheme.benefits
    scheme = replace(scheme, benefits=replace(benefits, coming_years=years))
    paid, closing = worth(scheme, 0, np.inf), worth(scheme, np.inf, 0)
    no_exits = dict.fromkeys(CAUSES[:-1], years)
    mortal = closing.sum(axis=0)
    if scheme.service_table is not None:
        mortal = worth(replace(scheme, spared=no_exits), np.inf, 0).sum(axis=0)
    spared = Tables(*(replace(table, spared=years) for table in scheme.tables))
    tables = spared._replace(spouse=scheme.tables.spouse)
    staying = replace(scheme, tables=tables, spared=dict.fromkeys(CAUSES, years))
    stays = worth(staying, np.inf, 0).sum(axis=0)
    return {
        "interest": closing[0] + paid[0] - opening,
        "expected_cashflows": -paid.sum(axis=0),
        "accrual": closing[1] + paid[1],
        "if_stays": stays,
        "expected_deaths": mortal - stays,
        "expected_exits": closing.sum(axis=0) - mortal,
    }


def amounts(scheme: Scheme, years: float) -> Floats:
    """What each member's liability is in proportion to, as it is expected to stand in some years.

    That is their pension or, in service, their salary; on career average it is neither, and 0.
    """
    people, benefits = scheme.people, scheme.benefits
    assert isinstance(benefits, PensionBenefits)
    first = benefits.next_increase or 1.0
    rises = np.arange(first, years + SAME_TIME)
    with quietly():
        increased = benefits.increases.yearly(rises)[-1] if len(rises) else 1.0
        revalued = benefits.revaluation.since_now(np.array([years]))
        pay = benefits.pay(people, people.age + years) * (benefits.rules.pay == "final")
    kinds = [people.status == ACTIVE, people.status == DEFERRED]
    return np.select(kinds, [pay, people.pension * revalued], people.pension * increased)[:, 0]
