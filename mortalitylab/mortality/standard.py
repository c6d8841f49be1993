"""The two textbook tables, from their laws and unrounded."""

from mortalitylab.mortality.laws import Makeham
from mortalitylab.mortality.model import Fractional
from mortalitylab.mortality.table import LifeTable

# Both laws give a q within 1e-15 of 1 by this age, so closing there changes no value.
_CLOSING_AGE = 150


def sult(*, fractional: Fractional = "udd") -> LifeTable:
    """The Standard Ultimate Life Table, from age 20 and unrounded.

    It follows Makeham's law, with mu(x) = 0.00022 + 2.7e-6 * 1.124^x.

    Parameters
    ----------
    fractional : {"udd", "constant_force", "balducci"}
        How deaths fall within each year of age. The default is a uniform distribution of deaths.

    Returns
    -------
    LifeTable
    """
    return _tabulate(Makeham(0.00022, 2.7e-6, 1.124), 20, fractional, "sult")


def ilt(*, fractional: Fractional = "udd") -> LifeTable:
    """The Illustrative Life Table, from age 13 and unrounded.

    It follows Makeham's law, with mu(x) = 0.0007 + 0.00005 * 10^(0.04 x).

    Parameters
    ----------
    fractional : {"udd", "constant_force", "balducci"}
        How deaths fall within each year of age. The default is a uniform distribution of deaths.

    Returns
    -------
    LifeTable
    """
    return _tabulate(Makeham(0.0007, 0.00005, 10**0.04), 13, fractional, "ilt")


def _tabulate(law: Makeham, start_age: int, fractional: Fractional, name: str) -> LifeTable:
    q = law.to_table(start_age, _CLOSING_AGE).q
    return LifeTable(
        [*q[q < 1], 1.0], start_age, fractional=fractional, name=name, age_basis="exact"
    )
