"""Actual against expected."""

from mortalitylab.warehouse.declaration import ResultTable, number, text
from mortalitylab.warehouse.tables import common

BASIS = text("basis", "The name of the expected basis")
EXPECTED_EVENTS = number(
    "expected_events", "Events expected on the basis; null where it has no rate"
)
EXPECTED_EVENTS_AMOUNT = number("expected_events_amount", "Expected events weighted by amount")
FACTOR_NAME = text(
    "factor_name", "A factor or `by` column; or all, age, policy_year, year, intercept"
)
FACTOR_LEVEL = text("factor_level", "Its value, or the age band")

EXPERIENCE = ResultTable(
    "experience",
    "The cells of exposure with their expected events on each basis",
    [
        BASIS,
        common.AGE,
        common.POLICY_YEAR,
        common.YEAR,
        common.EVENTS,
        common.CENTRAL_EXPOSURE,
        common.INITIAL_EXPOSURE,
        EXPECTED_EVENTS,
        common.EVENTS_AMOUNT,
        common.CENTRAL_EXPOSURE_AMOUNT,
        common.INITIAL_EXPOSURE_AMOUNT,
        EXPECTED_EVENTS_AMOUNT,
        common.CENTRAL_EXPOSURE_AMOUNT_SQUARED,
        number("share_reported", "With study.late_reporting, what the exposure here is scaled by"),
    ],
    labels="all",
)

ACTUAL_TO_EXPECTED = ResultTable(
    "actual_to_expected",
    "A/E with intervals and credibility, by each factor and clock",
    [
        BASIS,
        FACTOR_NAME,
        FACTOR_LEVEL,
        common.EVENTS,
        EXPECTED_EVENTS,
        number(
            "events_left_out", "Events in cells for which the basis has no rate, and so in no ratio"
        ),
        number("ae", "Actual over expected events"),
        number("ae_low", "Lower end of the exact 95% interval for ae"),
        number("ae_high", "Upper end of the exact 95% interval for ae"),
        number("credibility", "Limited-fluctuation credibility, which is full at 1,082 events"),
        number("credible_ae", "ae blended with 1 by its credibility"),
        number(
            "buhlmann_credibility", "Buhlmann-Straub credibility among the levels of this factor"
        ),
        number("buhlmann_ae", "ae blended by that credibility with the mean of the levels"),
        common.EVENTS_AMOUNT,
        EXPECTED_EVENTS_AMOUNT,
        number("ae_amount", "Actual over expected by amount"),
        number(
            "ae_amount_low",
            "Lower end of the 95% interval for ae_amount, allowing for unequal amounts",
        ),
        number("ae_amount_high", "Upper end of the 95% interval for ae_amount"),
        number(
            "effective_events", "The number of equal claims that would be as precise, by amount"
        ),
        number("credibility_amount", "The same by amount, for which more events are needed"),
        number("credible_ae_amount", "ae_amount blended with 1 by its credibility"),
        number("ae_as_reported", "With study.late_reporting, ae with no allowance for late deaths"),
        number("ae_amount_as_reported", "The same by amount"),
    ],
)

RISK_FACTORS = ResultTable(
    "risk_factors",
    "Poisson and Cox regressions, and log-rank tests",
    [
        text("model", "poisson, cox or log_rank"),
        BASIS,
        FACTOR_NAME,
        FACTOR_LEVEL,
        text(
            "reference_level", "The level that relative_risk is measured from: the factor's largest"
        ),
        number(
            "relative_risk", "exp(coefficient); for the intercept, A/E at every reference level"
        ),
        number("relative_risk_low", "Lower end of the 95% interval for relative_risk"),
        number("relative_risk_high", "Upper end of the 95% interval for relative_risk"),
        number("coefficient", "The log of the relative risk"),
        common.STD_ERROR,
        number("statistic", "The log-rank test's chi-square"),
        number("p_value", "Of no difference: Wald's for a coefficient, or the log-rank test's"),
    ],
    labels="none",
)
