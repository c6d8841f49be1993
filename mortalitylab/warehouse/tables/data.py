"""The records, and the cells that they give."""

from mortalitylab.warehouse.declaration import ResultTable, count, number, text
from mortalitylab.warehouse.tables import common

REJECTS = ResultTable(
    "rejects",
    "Rows of any input that broke a rule, and so were left out",
    [
        text("file", "The input file, relative to the study file"),
        count("line", "The line that an editor shows; in Parquet, the row counted from 1"),
        common.ID,
        text("field", "The column at fault, by its standard name; null if the whole line is"),
        text("value", "What the field held"),
        text("reason", "The first rule that the row broke"),
        text("section", "The section of the study that names the file: data, valuation or pension"),
        text("code", "Which rule the row broke; unlike the reason, it never changes"),
    ],
    labels="none",
)

RECONCILIATION = ResultTable(
    "reconciliation",
    "What the study's rules did to its data",
    [
        text("code", "What is counted; unlike the description, it never changes"),
        text("description", "What is counted, in words"),
        count("number", "How many rows, events or years"),
    ],
    labels="none",
)

UNRECONCILED = ResultTable(
    "unreconciled",
    "Claims and transactions that match no record in force, and deaths that have no claim",
    [
        *(column for column in REJECTS.columns if column.name not in ("reason", "section", "code")),
        text("reason", "What does not agree"),
        text("code", "What does not agree; unlike the reason, it never changes"),
    ],
    labels="none",
)

EXPOSURE = ResultTable(
    "exposure",
    "Events and exposure by factor, age, policy year and calendar year",
    [
        common.AGE,
        common.POLICY_YEAR,
        common.YEAR,
        common.EVENTS,
        common.CENTRAL_EXPOSURE,
        common.INITIAL_EXPOSURE,
        common.EVENTS_AMOUNT,
        common.CENTRAL_EXPOSURE_AMOUNT,
        common.INITIAL_EXPOSURE_AMOUNT,
        common.CENTRAL_EXPOSURE_AMOUNT_SQUARED,
        number("product_limit_exposure", "Under that method, what events are divided by to give q"),
        number("product_limit_exposure_amount", "The same weighted by amount"),
        number("share_reported", "With study.late_reporting, the share of events reported so far"),
        number("year_weight", "From study.year_weights; it scales events and exposure alike"),
    ],
    labels="all",
)

# The columns of `records` depend on the kind of data. Grouped data also has those of `exposure`.
RECORDS_COMMENT = "The rows of the data that the study kept"
RECORD_COMMENTS = {column.name: column.comment for column in EXPOSURE.columns} | {
    "id": "The identifier in the input file",
    "life_id": "The life that holds the policy",
    "birth_date": "Date of birth",
    "issue_date": "The date from which policy years count",
    "entry_date": "The date on which observation of the record could begin",
    "exit_date": "The date of exit or censoring; null while active",
    "issue_age": "Age at issue",
    "entry_age": "Exact age on coming under observation",
    "exit_age": "Exact age at exit or censoring",
    "status": "active, or the cause of exit",
    "amount_paid": "The amount of the claim, from the file of deaths",
    "amount": "The sum insured or yearly benefit",
    "deaths": "Events in the cell, as given",
    "exposure": "Exposure of the cell in years, as given: central unless data.exposure is initial",
    "deaths_amount": "The amount of the cell's events, as given",
    "exposure_amount": "Exposure of the cell weighted by amount, as given",
    **{
        f"{clock}_to": f"The last {clock} of the band that begins at {clock}; inf if it is open"
        for clock in ("age", "issue_age", "policy_year")
    },
}
