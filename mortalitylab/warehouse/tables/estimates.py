"""Estimates from the data alone."""

from mortalitylab.warehouse.declaration import ResultTable, count, number, text
from mortalitylab.warehouse.tables import common

TO_STATE = text("to_state", "The state reached, or the cause of exit")

SURVIVAL = ResultTable(
    "survival",
    "Kaplan-Meier and Nelson-Aalen estimates",
    [
        number("age", "Exact age: each age with an event, and each whole age"),
        count("at_risk", "Lives that entered before this age and had not left before it"),
        count("events", "Exits by the studied decrement"),
        number("km", "Kaplan-Meier probability of surviving past this age"),
        number("km_se", "Greenwood's standard error of km; null where km is 0"),
        number("km_low", "Lower end of the 95% log-log interval for km"),
        number("km_high", "Upper end of the 95% log-log interval for km"),
        number("na", "Nelson-Aalen cumulative hazard"),
        number("na_se", "Aalen's standard error of na"),
        number("na_low", "Lower end of the 95% log-transformed interval for na"),
        number("na_high", "Upper end of the 95% log-transformed interval for na"),
    ],
)

CRUDE_RATES = ResultTable(
    "crude_rates",
    "Observed rates with their intervals",
    [
        common.AGE,
        common.POLICY_YEAR,
        common.EVENTS,
        number("mu", "Events over central exposure, by the study's weight; null with no exposure"),
        common.Q,
        common.Q_LOW,
        common.Q_HIGH,
        number("anniversary_share", "Of exits other than death, the share on the anniversary"),
    ],
)

STATE_PROBABILITIES = ResultTable(
    "state_probabilities",
    "Aalen-Johansen estimates of being in each state",
    [
        number("age", "Exact age"),
        TO_STATE,
        number("probability", "Of being in to_state at this age"),
        common.STD_ERROR,
    ],
)

TRANSITION_RATES = ResultTable(
    "transition_rates",
    "Intensities of each cause of exit or move between states",
    [
        text("from_state", "The state left"),
        TO_STATE,
        number("from_age", "The exact age at which the band starts"),
        number("to_age", "The exact age at which the band ends"),
        number("events", "Moves of this kind"),
        common.CENTRAL_EXPOSURE,
        number("mu", "Moves over the time spent in from_state"),
        common.STD_ERROR,
        number("mu_low", "Lower end of the exact 95% interval for mu"),
        number("mu_high", "Upper end of the exact 95% interval for mu"),
    ],
)
