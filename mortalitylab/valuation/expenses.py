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
    """Costs for each policy, for each 1 of its amount, and as a share of its premiums.

    The initial costs fall at issue and the initial share on the first year's premiums; both take
    the place of that year's renewal costs. Renewal costs fall on each later anniversary while the
    policy is in force, even once premiums have ended. Claim costs are paid with a claim.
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
        """The costs that do not depend on the premium, of a policy in force while `status` holds.

        `claims` pays 1 whenever the policy pays a claim.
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
        """What is left of `premiums` after the costs that are a share of them."""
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
