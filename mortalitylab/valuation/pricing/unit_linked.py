"""Equity-linked policies: the policyholder's fund, and the insurer's cash flows beside it."""

from dataclasses import dataclass
from typing import Literal

import numpy as np
import polars as pl
from numpy.typing import ArrayLike

from mortalitylab.errors import InputError
from mortalitylab.mortality.arrays import Floats, check_choice, number, numbers
from mortalitylab.valuation.interest import Interest, effective_rates, one_basis
from mortalitylab.valuation.pricing.accounts import AccountPolicy
from mortalitylab.valuation.pricing.basis import Basis, check_kind, each_period, in_years, schedule
from mortalitylab.valuation.pricing.flows import END, PeriodFlow
from mortalitylab.valuation.pricing.profits import ProfitTest
from mortalitylab.valuation.pricing.reserving import Recursion
from mortalitylab.valuation.pricing.sampling import Sample

Reserves = Literal["zeroized"] | ArrayLike

_BATCH = 200_000  # scenarios times periods; bounds the memory used


@dataclass(frozen=True, eq=False, kw_only=True)
class UnitLinked(AccountPolicy):
    """An equity-linked policy: the policyholder's fund, and the insurer's cash flows beside it.

    `allocation`, `charge` and `surrender_charge` are numbers or lists by policy year.

    Parameters
    ----------
    issue_age
        The life's age at issue.
    premiums
        One entry for each period from issue. Their number sets the term.
    frequency
        The periods in a year.
    years_in_force, opening
        For a policy in force, the time since issue and the fund then.
    allocation
        The share of each premium that buys units.
    charge
        The yearly share of the fund that is taken, in equal parts at the end of each period and
        before any benefit.
    surrender_charge
        The share of the fund that a surrender loses.
    death_multiple
        Death pays at least this multiple of the fund.
    death_guarantee, maturity_guarantee
        Death, and maturity, pay at least this multiple of the premiums paid.
    """

    allocation: ArrayLike = 1.0
    charge: ArrayLike = 0.0
    surrender_charge: ArrayLike = 0.0
    death_multiple: float = 1.0
    death_guarantee: float = 0.0
    maturity_guarantee: float = 0.0

    def __post_init__(self) -> None:
        super().__post_init__()
        for name, most in (("allocation", 2), ("charge", 1), ("surrender_charge", 1)):
            vars(self)[name] = schedule(name, getattr(self, name), at_most=most)
        for name, least in (
            ("death_multiple", 1),
            ("death_guarantee", 0),
            ("maturity_guarantee", 0),
        ):
            vars(self)[name] = number(name, getattr(self, name), at_least=least)

    def fund(self, returns: ArrayLike) -> pl.DataFrame:
        """Roll the fund forward on one path of returns.

        Parameters
        ----------
        returns
            The fund's growth in one period, such as 0.02: a number, or one for each period to come.
            It may be a `Rate`.

        Returns
        -------
        pl.DataFrame
            `period`, `premium`, `allocated`, `growth` and `charge`; and the `fund` and
            `death_benefit` at the end of the period.
        """
        lines = self._roll(self._path(returns))
        columns = {name: line.reshape(-1) for name, line in lines.items()}
        return pl.DataFrame({"period": self._periods + 1, "premium": self._due, **columns})

    def profit_test(
        self, basis: Basis, returns: ArrayLike, *, reserves: Reserves = 0
    ) -> ProfitTest:
        """Profit-test the insurer's cash flows on one path of returns.

        Parameters
        ----------
        basis
            The experience that the insurer expects.
        returns
            The fund's growth in one period: a number, or one for each period to come.
        reserves
            The insurer's reserves beside the fund: "zeroized", or amounts at the start of each
            period to come.

        Returns
        -------
        ProfitTest
            Its `claims` and `maturities` are what the insurer adds to the fund.
        """
        lines = self._insurer(basis, self._path(returns), reserves)
        return ProfitTest({name: line[0] for name, line in lines.items()}, self.frequency)

    def npvs(
        self, basis: Basis, scenarios: ArrayLike, rate: Interest, *, reserves: ArrayLike = 0
    ) -> Sample:
        """The net present value of the insurer's profits in each of many scenarios.

        Parameters
        ----------
        basis
            The experience that the insurer expects. Deaths and lapses follow it in every scenario.
        scenarios
            A row of returns by period for each scenario, as from `Lognormal.scenarios`.
        rate
            The risk discount rate, or a curve.
        reserves
            The insurer's reserves at the start of each period to come.

        Returns
        -------
        Sample
        """
        if isinstance(reserves, str):
            raise InputError(
                "reserves must be amounts: zeroizing would foresee each scenario's returns, "
                "which the insurer cannot know in advance"
            )
        times = np.arange(len(self._periods) + 1) / self.frequency
        discount = np.exp(one_basis(rate, "rate").log_discount(times))
        return Sample(self._valued(basis, scenarios, reserves, discount))

    def losses(self, basis: Basis, scenarios: ArrayLike) -> Sample:
        """The present value of the insurer's future outgo less income in each of many scenarios.

        The `quantile` and `tail_expectation` of the result are reserves, so acquisition costs are
        left out.

        Parameters
        ----------
        basis
            The experience that the insurer expects, and the interest at which to discount.
        scenarios
            A row of returns by period for each scenario, as from `Lognormal.scenarios`.

        Returns
        -------
        Sample
        """
        check_kind("basis", basis, Basis)
        times = np.arange(len(self._periods) + 1) / self.frequency
        discount = np.exp(one_basis(basis.interest).log_discount(times)) * (times > 0)
        return Sample(-self._valued(basis, scenarios, 0, discount))

    def _valued(
        self, basis: Basis, scenarios: ArrayLike, reserves: ArrayLike, discount: Floats
    ) -> Floats:
        returns, periods = numbers("scenarios", scenarios, at_least=-1), len(self._periods)
        if returns.shape[1:] != (periods,):
            raise InputError(f"scenarios must be rows of {periods}, not of shape {returns.shape}")
        parts = np.array_split(returns, returns.size // _BATCH + 1)
        return np.concatenate(
            [self._insurer(basis, p, reserves)["profit"] @ discount for p in parts]
        )

    def _path(self, returns: ArrayLike) -> Floats:
        returns = effective_rates(returns, self.frequency)
        return each_period("returns", returns, len(self._periods), at_least=-1)[None, :]

    def _paid(self) -> Floats:
        return np.cumsum(np.asarray(self.premiums, dtype=np.float64))[self._periods]

    def _roll(self, returns: Floats) -> dict[str, Floats]:
        allocated = self._due * in_years(self.allocation, self._years)
        share = in_years(self.charge, self._years) / self.frequency
        invested, fund = np.empty(returns.shape), np.full(len(returns), self.opening)
        for period, growth in enumerate(1 + returns.T):
            invested[:, period] = fund + allocated[period]
            fund = invested[:, period] * growth * (1 - share[period])
        grown = invested * (1 + returns)
        funds = grown * (1 - share)
        return {
            "allocated": allocated,
            "growth": invested * returns,
            "charge": grown * share,
            "fund": funds,
            "death_benefit": np.maximum(
                self.death_multiple * funds, self.death_guarantee * self._paid()
            ),
        }

    def _insurer(self, basis: Basis, returns: Floats, reserves: Reserves) -> dict[str, Floats]:
        workings, roll = self._workings(basis, 0, matures=True), self._roll(returns)
        if any(value for name, value in vars(basis.expenses).items() if name.endswith("_amount")):
            raise InputError("a unit-linked policy has no amount, so no expenses per amount")
        leaving, fund = workings.leaving, roll["fund"]
        forfeited = leaving.lapses * in_years(self.surrender_charge, self._years) * fund
        shortfall = np.maximum(self.maturity_guarantee * self._paid() - fund, 0)
        flows = [
            PeriodFlow("premiums", "policies", self._due),
            PeriodFlow("allocations", "policies", roll["allocated"]),
            PeriodFlow("charges", "policies", roll["charge"] + forfeited, END),
            PeriodFlow("claims", "policies", leaving.deaths * (roll["death_benefit"] - fund), END),
            PeriodFlow("maturities", "policies", leaving.finishing * shortfall, END),
        ]
        if isinstance(reserves, str):
            check_choice("reserves", reserves, ["zeroized"])
            held = Recursion(leaving.staying, workings.clock).value(workings.flows + flows, floor=0)
        else:
            held = each_period("reserves", reserves, len(self._periods))
        return self._lines(workings, flows, held)
