"""The factors by which a scheme's administrators turn one benefit into another of equal value."""

from collections.abc import Mapping
from itertools import product
from typing import Any

import numpy as np
import polars as pl

from mortalitylab.diagnostics import Diagnostics
from mortalitylab.errors import InputError
from mortalitylab.mortality.model import MortalityModel
from mortalitylab.valuation.interest import Interest
from mortalitylab.valuation.pensions.defined_benefit import value_members
from mortalitylab.valuation.pensions.rules import checked
from mortalitylab.valuation.pensions.tranches import SchemeRules

# The rules that bear on a factor.
FACTOR_KEYS = (
    *("retirement_age", "revaluation", "increases", "increase_date", "frequency", "guarantee"),
    *("spouse_fraction", "married", "spouse_age_difference"),
)
_AGES, _JOINT_AGES, _SPOUSES_OLDER = range(50, 91), range(55, 76), range(-10, 11)
_SURVIVOR_SHARES = (0.5, 2 / 3, 0.75, 1.0)
_BASIS_KEYS = ("pre_retirement_table", "spouse_table", "inflation", "date")


def factors(
    table: MortalityModel, interest: Interest | Mapping[str, Any], **keys: Any
) -> dict[str, pl.DataFrame]:
    """A scheme's cost-neutral factors, for a member who is now at each whole age.

    Parameters
    ----------
    table, interest
        As for `value_members`.
    **keys
        The `pre_retirement_table`, `spouse_table`, `inflation`, `date` and scheme's rules, as for
        `value_members`. Each tranche has its own factors. No number may come from a column.

    Returns
    -------
    dict of polars.DataFrame
        Each frame has the columns `tranche`, `age` and `factor`, and omits ages that a table lacks.

        - "annuity": the value of a pension of 1 a year that starts now, with its guarantee and
          spouse's pension. The column `single_life` has neither.
        - "early_retirement": the multiple of a deferred pension, revalued to now, that is paid if
          it starts `years_early`. This frame is empty if there is no `retirement_age`.
        - "commutation": the cash for each 1 a year of the member's own pension that is given up.
        - "joint_and_survivor": the multiple of a single-life pension that is paid if a
          `survivor_share` of it is to continue to a spouse aged `spouse_age`.
    """
    basis = {key: keys.pop(key) for key in _BASIS_KEYS if key in keys}
    found: dict[str, list[pl.DataFrame]] = {}
    for tranche in checked(SchemeRules, keys).each_tranche():
        rules = {key: getattr(tranche.rules, key) for key in FACTOR_KEYS}
        if named := [key for key in tranche.rules.from_columns if key.split(".")[0] in rules]:
            raise InputError(f"factors are for one set of rules: give {named[0]} as a number")
        frames = _factors({"table": table, "interest": interest, **basis, **rules})
        for name, rows in frames.items():
            rows = rows.drop_nulls("factor").select(pl.lit(tranche.name).alias("tranche"), pl.all())
            found.setdefault(name, []).append(rows)
    return {name: pl.concat(frames) for name, frames in found.items()}


def _factors(keys: dict[str, Any]) -> dict[str, pl.DataFrame]:
    def value(lives: pl.DataFrame, status: str = "pensioner", **changes: Any) -> pl.Series:
        rules = keys | changes
        members = lives.with_row_index("id").with_columns(
            status=pl.lit(status), pension=1.0, guarantee_left=rules["guarantee"]
        )
        return value_members(members, _diagnostics=Diagnostics(), **rules).values["liability"]

    lives, due = pl.DataFrame({"age": _AGES}), keys["retirement_age"]
    early = lives.filter(pl.col("age") <= (due or 0))
    couples = pl.DataFrame(
        [(age, age + older) for age, older in product(_JOINT_AGES, _SPOUSES_OLDER)],
        ["age", "spouse_age"],
        orient="row",
    )
    own = value(couples, spouse_fraction=0)
    reversion = value(couples, spouse_fraction=1) - own
    joint = (
        couples.with_columns(survivor_share=share, factor=own / (own + share * reversion))
        for share in _SURVIVOR_SHARES
    )
    return {
        "annuity": lives.with_columns(
            factor=value(lives), single_life=value(lives, spouse_fraction=0, guarantee=0)
        ),
        "early_retirement": early.with_columns(
            years_early=pl.Series(np.subtract(due or 0.0, early["age"].to_numpy())),
            factor=value(early, "deferred") / value(early),
        ),
        "commutation": lives.with_columns(factor=value(lives, spouse_fraction=0)),
        "joint_and_survivor": pl.concat(joint).sort("age", "spouse_age", "survivor_share"),
    }
