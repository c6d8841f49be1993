"""Universal life: the policyholder's account, and the insurer's profit on it."""

from dataclasses import dataclass
from typing import Literal

import numpy as np
import polars as pl
from numpy.typing import ArrayLike

from mortalitylab.errors import InputError
from mortalitylab.mortality.arrays import Floats, check_choice, number, refuse
from mortalitylab.mortality.model import MortalityModel
from mortalitylab.valuation.interest import effective_rates
from mortalitylab.valuation.pricing.accounts import AccountPolicy
from mortalitylab.valuation.pricing.basis import Basis, in_years, schedule
from mortalitylab.valuation.pricing.flows import END, PeriodFlow, insured
from mortalitylab.valuation.pricing.profits import ProfitTest

# The least and the most of each list by policy year.
_LIMITS = {
    "credited": (-0.99, np.inf),
    "coi_interest": (-0.99, np.inf),
    "premium_charge": (0, 1),
    "charge": (0, np.inf),
    "corridor": (1, np.inf),
    "surrender_charge": (0, np.inf),
}


@dataclass(frozen=True, eq=False, kw_only=True)
class UniversalLife(AccountPolicy):
    """A universal life policy: the policyholder's account, and the insurer's profit on it.

    The charges and the cost of insurance are taken at the start of each period. The cost of
    insurance is on the death benefit less the closing account. Rates, charges and the corridor are
    numbers or lists by policy year.

    Parameters
    ----------
    issue_age
        The life's age at issue.
    premiums
        One entry for each period from issue. Their number sets the term.
    frequency
        The periods in a year.
    years_in_force, opening
        For a policy in force, the time since issue and the account then.
    kind
        "A" pays `amount` on death, and "B" pays `amount` plus the account.
    amount
        The face amount.
    credited
        The yearly interest credited to the account. It may be a `Rate`.
    coi
        The yearly rate of the cost of insurance, or a table. A period takes it over `frequency`.
    coi_multiple
        Multiplies `coi`.
    coi_interest
        The interest at which the cost of insurance is discounted; by default `credited`.
    premium_charge
        The share of each premium that is taken as a charge.
    charge
        A flat charge in each period.
    corridor
        The death benefit is at least this multiple of the account.
    surrender_charge
        The amount taken from the account on a surrender.
    """

    kind: Literal["A", "B"]
    amount: float
    credited: ArrayLike
    coi: MortalityModel | ArrayLike
    coi_multiple: float = 1.0
    coi_interest: ArrayLike | None = None
    premium_charge: ArrayLike = 0.0
    charge: ArrayLike = 0.0
    corridor: ArrayLike = 1.0
    surrender_charge: ArrayLike = 0.0

    def __post_init__(self) -> None:
        super().__post_init__()
        check_choice("kind", self.kind, ("A", "B"))
        for name in ("amount", "coi_multiple"):
            vars(self)[name] = number(name, getattr(self, name), at_least=0)
        for name in ("credited", "coi_interest"):
            vars(self)[name] = effective_rates(getattr(self, name))
        for name, limits in _LIMITS.items():
            if name != "coi_interest" or self.coi_interest is not None:
                vars(self)[name] = schedule(name, getattr(self, name), *limits)
        if not isinstance(self.coi, MortalityModel):
            vars(self).update(coi=schedule("coi", self.coi, at_most=1))

    def account(self) -> pl.DataFrame:
        """Roll the account forward over the periods to come.

        Returns
        -------
        pl.DataFrame
            `period`, `premium`, `charges`, `coi` and `interest`; and the `account`, `death_benefit`
            and `cash_value` at the end of the period.

        Raises
        ------
        InputError
            If the account cannot pay its charges.
        """
        kept, growth, cost, corridor = self._terms()
        charges = self._due * (1 - kept) + in_years(self.charge, self._years)
        coi, closing = np.zeros((2, len(charges)))
        account = self.opening
        for period, (g, c) in enumerate(zip(growth, cost, strict=True)):
            funds = account + self._due[period] - charges[period]
            # Each benefit is linear in the closing account, and the larger one leaves the less.
            if self.kind == "B":
                level = g * (funds - c * self.amount)
            elif g * c < 1:
                level = g * (funds - c * self.amount) / (1 - g * c)
            else:
                level = np.inf if g * funds >= self.amount else -np.inf
            account = min(level, g * funds / (1 + g * c * (corridor[period] - 1)))
            if account < -1e-9 * max(self.amount, 1):
                raise InputError(
                    f"the account cannot pay its charges in period {self._periods[period] + 1}: "
                    "raise the premiums, or end them before it"
                )
            closing[period], coi[period] = account, funds - account / g
        benefit = np.maximum(self.amount + closing * (self.kind == "B"), corridor * closing)
        return pl.DataFrame(
            {
                "period": self._periods + 1,
                "premium": self._due,
                "charges": charges,
                "coi": coi,
                "interest": closing - closing / growth,
                "account": closing,
                "death_benefit": benefit,
                "cash_value": np.maximum(closing - in_years(self.surrender_charge, self._years), 0),
            }
        )

    def largest_premium(self) -> float:
        """The most that can be paid in the coming period before the corridor raises the benefit.

        Returns
        -------
        float
            Infinite if the corridor never takes effect.
        """
        kept, growth, cost, corridor = (float(each[0]) for each in self._terms())
        multiple = corridor - (self.kind == "B")
        if not multiple or not kept:
            return np.inf
        closing = self.amount / multiple
        funds = closing / growth + cost * (corridor - 1) * closing
        premium = (funds + float(in_years(self.charge, self._years[0])) - self.opening) / kept
        if premium < 0:
            raise InputError("the corridor raises the benefit even with no premium")
        return premium

    def profit_test(self, basis: Basis) -> ProfitTest:
        """Profit-test the policy, with the account as the reserve.

        The policies left at the end of the term take their cash value.

        Parameters
        ----------
        basis
            The experience that the insurer expects.

        Returns
        -------
        ProfitTest
        """
        workings, account = self._workings(basis, self.amount, matures=False), self.account()
        leaving, cash_value = workings.leaving, account["cash_value"].to_numpy()
        surrendering = leaving.lapses + leaving.finishing
        ending = basis.surrender_cost * leaving.finishing
        flows = [
            PeriodFlow("premiums", "policies", self._due),
            PeriodFlow(
                "claims", "policies", leaving.deaths * account["death_benefit"].to_numpy(), END
            ),
            PeriodFlow("surrenders", "policies", surrendering * cash_value, END),
            PeriodFlow("expenses", "policies", ending, END, inflates=True),
        ]
        held = np.append(self.opening, account["account"].to_numpy()[:-1])
        lines = self._lines(workings, flows, held)
        return ProfitTest({name: line[0] for name, line in lines.items()}, self.frequency)

    def _terms(self) -> tuple[Floats, Floats, Floats, Floats]:
        """By period: the share of premium kept, growth, the cost of 1 at risk, and the corridor."""
        years, period = self._years, 1 / self.frequency
        if isinstance(self.coi, MortalityModel):
            life = insured(self.coi, np.array(self.issue_age), np.array(self.years_in_force))
            alive = np.asarray(life.survival(years))
            refuse(
                "coi in policy year",
                (years + 1).astype(float),
                alive <= 0,
                "is past the table's last age",
            )
            rates = np.asarray(life.death_probability(1, defer=years) / alive)
        else:
            rates = in_years(self.coi, years)
        interest = self.credited if self.coi_interest is None else self.coi_interest
        return (
            1 - in_years(self.premium_charge, years),
            (1 + in_years(self.credited, years)) ** period,
            self.coi_multiple * rates * period / (1 + in_years(interest, years)) ** period,
            in_years(self.corridor, years),
        )
