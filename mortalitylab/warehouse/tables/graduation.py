"""The graduated table, and the fits behind it."""

from mortalitylab.warehouse.declaration import ResultTable, flag, integer, number, text
from mortalitylab.warehouse.tables import common

MODEL = text("model", "The law, smoother, credibility method or projection model")
E = number("e", "Complete expectation of life, with deaths uniform within each year")

FITS = ResultTable(
    "fits",
    "The parameters of each fitted model",
    [
        MODEL,
        text("parameter", "Such as A, B or c of mu(x) = A + B c^x, or lambda or edf of a smoother"),
        number("estimate", "The fitted value"),
        common.STD_ERROR,
        number(
            "log_likelihood", "The maximum; comparable between the laws of one group fitted alike"
        ),
        number("aic", "Twice the number of parameters less twice the log-likelihood"),
        flag("on_boundary", "Whether the estimate is held at the edge of its range"),
        text("fitted_to", "The data that the model was fitted to"),
    ],
)

LIFE_TABLE = ResultTable(
    "life_table",
    "The graduated table",
    [
        common.AGE,
        integer("policy_year", "Policy year of a select rate; null for an ultimate rate"),
        common.Q,
        common.Q_LOW,
        common.Q_HIGH,
        number("l", "Survivors to this age of 100,000 at the table's first age"),
        E,
        text(
            "source", "fitted; extrapolated (in the range, beyond the data); closing; or standard"
        ),
        text("age_basis", "exact (birthday ages), or last or nearest (policy ages)"),
        number("base_year", "The exposure-weighted middle of the study; null without dates"),
    ],
)

HEADLINE_EXPECTANCY = ResultTable(
    "headline_expectancy",
    "Life expectancy at 65, or at the table's first age if that is later",
    [
        common.AGE,
        E,
        number("e_low", "Lower end of the 95% interval for e; null if uncertainty.draws is 0"),
        number("e_high", "Upper end of the 95% interval for e; null if uncertainty.draws is 0"),
    ],
)

STANDARD_RATES = ResultTable(
    "standard_rates",
    "The ultimate rates of graduation.standard, or else of graduation.below",
    [
        common.AGE,
        common.Q,
    ],
)

RATES_BY_YEAR = ResultTable(
    "rates_by_year",
    "Rates by age and calendar year: smoothed, or forecast",
    [
        MODEL,
        common.AGE,
        common.YEAR,
        common.Q,
        common.Q_LOW,
        common.Q_HIGH,
        number("q_total_low", "The low end of a forecast's 95% interval, with parameter error"),
        number("q_total_high", "The high end of that interval"),
    ],
)
