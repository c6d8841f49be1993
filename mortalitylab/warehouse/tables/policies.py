"""The values of policies."""

from mortalitylab.warehouse.declaration import ResultTable, count, integer, number, text
from mortalitylab.warehouse.tables import common

BENEFIT_TYPE = text("benefit_type", "The type of benefit, such as term, endowment or annuity")
NET_PREMIUM = number("net_premium", "The yearly net premium, or the single premium")
BENEFITS = number("benefits", "Expected present value of future benefits")
NET_RESERVE = number("net_reserve", "Benefits less future net premiums")
GROSS_RESERVE = number(
    "gross_reserve", "The reserve on the policy's own premium, with expenses; null with neither"
)
BEST_ESTIMATES = (
    number("best_estimate", "Outgo less premiums, with lapses and plans, before reinsurance"),
    number("ceded", "The reinsurers' part of the best estimate"),
    number("retained", "The best estimate net of reinsurance"),
)

VALUATION = ResultTable(
    "valuation",
    "Each policy's premium and reserves",
    [
        common.ID,
        BENEFIT_TYPE,
        NET_PREMIUM,
        BENEFITS,
        NET_RESERVE,
        GROSS_RESERVE,
        *BEST_ESTIMATES,
    ],
    latest_only=True,
)

VALUATION_TOTALS = ResultTable(
    "valuation_totals",
    "Premiums and reserves by benefit type",
    [
        BENEFIT_TYPE,
        count("policies", "The number of policies valued; any that were not are in rejects"),
        NET_PREMIUM,
        BENEFITS,
        NET_RESERVE,
        GROSS_RESERVE,
        *BEST_ESTIMATES,
    ],
)

VALUATION_CASHFLOWS = ResultTable(
    "valuation_cashflows",
    "Expected cash flows of the policies by year or month, on the basis of the best estimate",
    [
        common.PROJECTION_YEAR,
        number("benefits", "Expected benefits paid in the year, not discounted"),
        number("net_premiums", "Expected net premiums in the year, not discounted"),
        number(
            "gross_premiums",
            "Expected gross premiums in the year; null unless every policy has one",
        ),
        number("expenses", "Expected expenses in the year; null without an expense basis"),
        integer("projection_month", "The month from the valuation date, from 1; null if yearly"),
        number("outgo", "Benefits and expenses less premiums; null on a basis of reserves alone"),
        number("ceded_benefits", "The benefits that reinsurers pay; null likewise"),
        number("ceded_premiums", "The premiums paid to reinsurers; null likewise"),
        number("retained_outgo", "Outgo net of reinsurance; null likewise"),
    ],
)

INTERVALS = ResultTable(
    "intervals",
    "Totals with the error that the table's sampling error gives them",
    [
        text("measure", "net_reserve, gross_reserve, best_estimate or liability"),
        number("estimate", "The total, on the fitted tables"),
        common.STD_ERROR,
        number("estimate_low", "Lower end of the 95% interval"),
        number("estimate_high", "Upper end of the 95% interval"),
        number("misestimation_risk", "What to add to estimate to be 99.5% sure of the true total"),
    ],
    labels="none",
)
