"""Late-reported deaths."""

from mortalitylab.warehouse.declaration import ResultTable, date, integer, number

REPORTING_DELAYS = ResultTable(
    "reporting_delays",
    "The triangle of deaths by their period and the delay until they were reported",
    [
        date("first_day", "The first day of the period of death"),
        date("last_day", "Its last day"),
        integer("lag", "Periods from the death to its report; 0 is the same period"),
        number("events", "Deaths reported at this lag"),
        number(
            "share_reported", "The share of all deaths reported by this lag: the chain ladder's"
        ),
    ],
    labels="none",
)
