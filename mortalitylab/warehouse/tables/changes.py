"""How a valuation's totals would change, and how they did."""

from mortalitylab.warehouse.declaration import ResultTable, integer, number, text

MEASURE = text("measure", "net_reserve, best_estimate or liability")

SCENARIOS = ResultTable(
    "scenarios",
    "Each total on the valuation's own basis, named base, and in each scenario",
    [
        text("scenario", "The name of a [[scenario]] or, with none, of a usual sensitivity"),
        MEASURE,
        number("total", "The total in the scenario, before reinsurance"),
        number("change", "That less the total on the valuation's own basis"),
        number("modified_duration", "In years; only for the base, and null for a total near 0"),
        number("basis_point_value", "The rise for a basis point less interest; only for the base"),
    ],
    labels="none",
)

CAPITAL = ResultTable(
    "capital",
    "Solvency II's life underwriting risks, net of reinsurance",
    [
        text("risk", "mortality, longevity, lapse, expense, catastrophe or total"),
        number("amount", "The capital for the risk; the total allows for diversification"),
        text("lapse_shock", "For lapse risk, the worst of lapse_up, lapse_down and mass_lapse"),
    ],
    labels="none",
)

MOVEMENT = ResultTable(
    "movement",
    "How each total moved from the opening valuation. The steps before closing add up to it",
    [
        MEASURE,
        text("step", "opening, a cause of change, unexplained or closing"),
        number("amount", "Signed as a change in the liability, before reinsurance"),
        integer("opening_run", "The latest published run with an earlier valuation date"),
    ],
    labels="none",
)
