"""The [pension] section, and which of its keys a member file gives no effect."""

from collections.abc import Iterator
from typing import Annotated, Any, Self

import polars as pl
from pydantic import Field, ValidatorFunctionWrapHandler, WrapValidator, model_validator

from mortalitylab.diagnostics import Diagnostics
from mortalitylab.ingest.tables.service_tables import ServiceRates
from mortalitylab.options import Interest, ScaleChoice, TableChoice
from mortalitylab.portfolios.books import BasisOptions
from mortalitylab.portfolios.policy_options import CashflowFrequency
from mortalitylab.valuation.pensions.entitlements import BEFORE_PAYMENT, OF_ACTIVES
from mortalitylab.valuation.pensions.membership import TABLE_NAMES
from mortalitylab.valuation.pensions.rules import Age, ByNumber, Limits, Segments, Share
from mortalitylab.valuation.pensions.tranches import SchemeRules, Tranche

SERVICE_KEYS = ("service_table", "service_rates", "exact_retirements")
FILE_KEYS = (
    *TABLE_NAMES,
    *("improvement", "spouse_improvement", "service_table", "salary_scale"),
    *("interest", "inflation", "margin"),
)
_OF_SPOUSES = (
    "married",
    "spouse_age_difference",
    "spouse_table",
    "spouse_improvement",
    "spouse_by",
)


def _as_segments(given: Any, handler: ValidatorFunctionWrapHandler) -> Any:
    return Segments.model_validate(given) if isinstance(given, dict) else handler(given)


class PensionOptions(BasisOptions, SchemeRules):
    """The [pension] section."""

    _FOR_EVERYONE = (
        *("interest", "inflation", "improvement", "spouse_improvement", "base_year"),
        *("assets", "cashflow_frequency", "margin"),
    )

    members: str
    interest: Annotated[Interest | Segments, WrapValidator(_as_segments)]  # type: ignore[assignment]
    inflation: Interest | None = None
    service_table: str | None = None
    service_rates: ServiceRates | None = None
    exact_retirements: dict[Age, Share] | None = None
    salary_scale: str | ByNumber | None = None  # type: ignore[assignment]
    pre_retirement_table: TableChoice | None = None
    ill_health_table: TableChoice | None = None
    spouse_table: TableChoice | None = None
    dependant_table: TableChoice | None = None
    spouse_improvement: ScaleChoice | None = None
    spouse_by: dict[str, dict[str, str]] = Field(default_factory=dict)
    assets: float | None = Field(default=None, ge=0, lt=1e18)
    cashflow_frequency: CashflowFrequency = 1

    @property
    def last_retirement(self) -> float | None:
        """The age by which everyone has retired, unless that comes from a column."""
        ages = [each.rules.last_age for each in self.each_tranche()]
        return max(ages) if all(isinstance(age, float) and age for age in ages) else None

    @model_validator(mode="after")
    def _check_basis(self) -> Self:
        if (self.service_table is None) != (self.service_rates is None):
            raise ValueError(
                "service_table goes with service_rates, which says what its columns hold: "
                "'dependent' or 'independent' rates, or each cause's 'force'"
            )
        if (last := self.last_retirement) and max(self.exact_retirements or [0]) > last:
            raise ValueError("exact_retirements runs past retirement_age: set latest_retirement")
        if self.improvement is None and self.spouse_improvement is not None:
            raise ValueError("spouse_improvement goes with improvement")
        if self.inflation is None and (linked := _linked(self.each_tranche())):
            raise ValueError(f"{linked[0]} follows inflation: set inflation, to a rate or a curve")
        return self


def tell_of_idle_keys(
    options: PensionOptions, rows: pl.DataFrame, causes: set[str], diagnostics: Diagnostics
) -> None:
    """Name the keys that change no value. `causes` are those of the service tables."""
    found: dict[str, list[str]] = {}
    for key, why in _idle_keys(options, rows, causes):
        if not any(key in keys for keys in found.values()):
            found.setdefault(why, []).append(key)
    for why, keys in found.items():
        # Release 0.1.0 demanded these two of every scheme.
        is_harmless = set(keys) <= {"accrual", "retirement_age"}
        (diagnostics.note if is_harmless else diagnostics.warn)(
            "key_has_no_effect",
            f"The scheme's {', '.join(keys)} {'has' if len(keys) == 1 else 'have'} no effect, "
            f"since {why}.",
        )


def _idle_keys(
    options: PensionOptions, rows: pl.DataFrame, causes: set[str]
) -> Iterator[tuple[str, str]]:
    tranches, used = options.each_tranche(), set[str]()
    idle: dict[str, str] = {}
    for tranche in tranches:
        reasons = dict(_idle_in(tranche, rows, causes))
        if "" in reasons:
            yield f"tranches.{tranche.name}", reasons[""]
            continue
        for key in sorted(tranche.own_keys & reasons.keys()):
            yield f"tranches.{tranche.name}.{key}", reasons[key]
        idle |= reasons | dict.fromkeys(tranche.own_keys, "the tranches set their own")
        used |= options.model_fields_set - reasons.keys() - tranche.own_keys
    for key in type(options).model_fields:
        if key in options.model_fields_set - used and key in idle:
            yield key, idle[key]


def _idle_in(tranche: Tranche, rows: pl.DataFrame, causes: set[str]) -> Iterator[tuple[str, str]]:
    """The keys that do nothing in one tranche, with the weightiest reason last."""
    rules = tranche.rules

    def filled(key: str) -> pl.Expr:
        name = tranche.column(key)
        return pl.col(tranche.among(rows.columns, name)).is_not_null() if name else pl.lit(False)

    is_serving = pl.col("status").eq("active") & filled("service")
    statuses = set(
        rows.filter(filled("pension") & ~is_serving)["status"].replace("active", "deferred")
    )
    has_actives = not rows.filter(is_serving).is_empty()
    has_leavers = "deferred" in statuses or (has_actives and "withdrawal" in causes)
    has_spouses = has_actives or statuses - {"dependant"}
    conditions = {
        "nothing follows inflation": (["inflation"], _linked([tranche])),
        "nothing is commuted": (["commutation_factor"], rules.commutation),
        "pensions do not increase": (["increase_date"], rules.increases),
        "nobody retires from ill health": (["ill_health_table"], "ill_health" in causes),
        "nobody withdraws": (["vesting"], "withdrawal" in causes),
        "nobody retires early or late": (
            ["retirement_factors"],
            "retirement" in causes
            or rules.latest_retirement
            or not isinstance(rules.due_age, float)
            or rows.filter(is_serving, pl.col("age") > rules.due_age).height,
        ),
        "no pension is deferred": (["revaluation"], has_leavers),
        "no spouse has a pension": (_OF_SPOUSES, rules.spouse_fraction and has_spouses),
        "no member is a dependant": (["dependant_table"], "dependant" in statuses),
        "no member is active": ([*OF_ACTIVES, *SERVICE_KEYS, "ill_health_table"], has_actives),
        "every pension is in payment": (
            [
                *(key for key in BEFORE_PAYMENT if key != "retirement_age" or not rules.guarantee),
                *("pre_retirement_table", "annuity_factors"),
            ],
            has_actives or "deferred" in statuses,
        ),
        "no member is in it": ([""], has_actives or statuses),
    }
    for why, (keys, has_effect) in conditions.items():
        if not has_effect:
            yield from ((key, why) for key in keys)


def _linked(tranches: list[Tranche]) -> list[str]:
    return [key for each in tranches for key, rule in each.rules if isinstance(rule, Limits)]
