"""An expense basis."""

from dataclasses import dataclass, fields

import numpy as np
from numpy.typing import ArrayLike

from mortalitylab.errors import InputError
from mortalitylab.mortality.arrays import Floats, common_shape, number, numbers
from mortalitylab.mortality.lives import Status
from mortalitylab.valuation.contracts import annuity
from mortalitylab.valuation.payments import Payments, check_payments


@dataclass(frozen=True, kw_only=True)
class Expenses:
    """An expense basis. Every cost is 0 by default.

    In the first policy year the initial costs take the place of the renewal costs.

    Parameters
    ----------
    initial, initial_per_amount
        The cost at issue, for each policy and for each 1 of its amount.
    initial_premium_share
        The cost as a share of the first year's premiums.
    renewal, renewal_per_amount
        The cost on each later anniversary, for each policy and for each 1 of its amount. It
        continues while the policy is in force, even after premiums have ended.
    renewal_premium_share
        The cost as a share of the premiums after the first year.
    claim, claim_per_amount
        The cost paid with a claim, for each policy and for each 1 of its amount.
    """

    initial: float = 0.0
    initial_per_amount: float = 0.0
    initial_premium_share: float = 0.0
    renewal: float = 0.0
    renewal_per_amount: float = 0.0
    renewal_premium_share: float = 0.0
    claim: float = 0.0
    claim_per_amount: float = 0.0

    def __post_init__(self) -> None:
        for field in fields(self):
            vars(self)[field.name] = number(field.name, getattr(self, field.name), at_least=0)
        if self.renewal_premium_share >= 1:
            raise InputError(
                f"renewal_premium_share {self.renewal_premium_share:g} must be below 1: "
                "write 5% as 0.05"
            )

    def costs(
        self,
        status: Status,
        amount: ArrayLike,
        term: ArrayLike | None = None,
        *,
        claims: Payments | None = None,
    ) -> Payments:
        """The expenses of one policy that do not depend on its premium.

        Parameters
        ----------
        status
            The life or status on which the policy stays in force.
        amount
            The sum insured.
        term
            The years for which the policy runs. The default is the whole of life.
        claims
            Payments of 1 whenever the policy pays a claim. They are required if there are claim
            costs.

        Returns
        -------
        Payments
        """
        size = numbers("amount", amount, at_least=0)
        in_force = annuity(status, term)
        common_shape([("policies", in_force.shape), ("amount", size.shape)])
        initial, renewal, claim = self._sizes(np.array(1.0), size)
        total = initial * in_force.between(0, 1) + renewal * in_force.between(1)
        if claims is None:
            if self.claim or self.claim_per_amount:
                raise InputError("these expenses have a cost for each claim, so give claims=")
            return total
        check_payments(claims=claims)
        return total + claim * claims

    def retained(self, premiums: Payments) -> Payments:
        """The premiums that remain after the expenses that are a share of them.

        Parameters
        ----------
        premiums
            The pattern of premiums, such as `annuity(life, term)`.

        Returns
        -------
        Payments
        """
        check_payments(premiums=premiums)
        first, later = 1 - self.initial_premium_share, 1 - self.renewal_premium_share
        return first * premiums.between(0, 1) + later * premiums.between(1)

    def _sizes(self, policies: Floats, amount: Floats) -> tuple[Floats, Floats, Floats]:
        """The cost at issue, at each renewal and at a claim."""
        return (
            self.initial * policies + self.initial_per_amount * amount,
            self.renewal * policies + self.renewal_per_amount * amount,
            self.claim * policies + self.claim_per_amount * amount,
        )
