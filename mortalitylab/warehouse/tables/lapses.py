"""The graduated table of a study of lapses, or of any other decrement than death."""

from mortalitylab.warehouse.declaration import ResultTable, integer, number, text
from mortalitylab.warehouse.tables import common

LAPSE_TABLE = ResultTable(
    "lapse_table",
    "Graduated rates of lapse by policy year",
    [
        integer("policy_year", "Counted from 1"),
        number("q", "The probability of lapsing in the policy year or on its closing anniversary"),
        common.Q_LOW,
        common.Q_HIGH,
        number("anniversary_share", "The share of the year's lapses that fall on that anniversary"),
        text("source", "fitted; shock (not smoothed); extrapolated (no exposure); or override"),
    ],
)
