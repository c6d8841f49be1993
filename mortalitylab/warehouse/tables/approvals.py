"""Approved versions, and the watch on experience against them."""

from mortalitylab.warehouse.declaration import ResultTable, flag, integer, number, text, timestamp
from mortalitylab.warehouse.tables import common, experience

APPROVALS = ResultTable(
    "approvals",
    "Every approved version",
    [
        text("version", "The NAME in RESULTS@NAME"),
        text("approved_by", "Who approved it, as they gave their name"),
        timestamp("approved_at", "When it was approved, in UTC"),
        text("note", "What the approver noted"),
        text("digest", "The SHA-256 of the version's entry in approvals.json, and so of its files"),
    ],
    labels="none",
    every_run=True,
)

MONITORING = ResultTable(
    "monitoring",
    "The tests for drift from each expected basis that has a tolerance; null labels are all groups",
    [
        experience.BASIS,
        text("version", "The approved version that the basis is, if it is one"),
        integer("from_year", "The first year of experience since approval; null for all years"),
        common.EVENTS,
        experience.EXPECTED_EVENTS,
        number("ae", "Actual over expected, by the study's weight"),
        number("ae_low", "Lower end of the interval for ae, widened for five years of looks"),
        number("ae_high", "Upper end of that interval"),
        number("tolerance", "How far ae may be from 1"),
        flag("drifted", "Whether ae is beyond the tolerance, and its interval does not hold 1"),
    ],
)
