"""Columns that mean the same in tables on several topics."""

from mortalitylab.warehouse.declaration import integer, number, text

ID = text("id", "The identifier in the input file")
AGE = integer("age", "Attained age")
POLICY_YEAR = integer("policy_year", "Policy year, from 1; null where the data lacks that clock")
YEAR = integer("year", "Calendar year; null where the data lacks that clock")
EVENTS = number("events", "Exits by the studied decrement")
CENTRAL_EXPOSURE = number("central_exposure", "Years observed")
INITIAL_EXPOSURE = number(
    "initial_exposure", "Years observed, plus the time from each event to the next anniversary"
)
EVENTS_AMOUNT = number("events_amount", "Events weighted by amount; null without amounts")
CENTRAL_EXPOSURE_AMOUNT = number("central_exposure_amount", "Central exposure weighted by amount")
INITIAL_EXPOSURE_AMOUNT = number("initial_exposure_amount", "Initial exposure weighted by amount")
CENTRAL_EXPOSURE_AMOUNT_SQUARED = number(
    "central_exposure_amount_squared", "Central exposure weighted by amount squared, for variances"
)
Q = number("q", "Probability of the event within the year")
Q_LOW = number("q_low", "Lower end of the 95% interval for q")
Q_HIGH = number("q_high", "Upper end of the 95% interval for q")
STD_ERROR = number(
    "std_error", "The standard error; null on a boundary, and where the model gives none"
)
PROJECTION_YEAR = integer("projection_year", "The year from the valuation date, from 1")
