"""What each table and column of the warehouse means."""

TABLES = {
    "format": "The version of the warehouse's layout",
    "runs": "Every run, published or failed",
    "records": "The rows of the data that the study kept",
    "rejects": "Rows of any input that broke a rule, and so were left out",
    "exposure": "Events and exposure by factor, age, policy year and calendar year",
    "survival": "Kaplan-Meier and Nelson-Aalen estimates",
    "crude_rates": "Observed rates with exact Poisson intervals",
    "fits": "The parameters of each fitted model",
    "life_table": "The graduated table",
    "checks": "What the gate found",
    "valuation": "Each policy's premium and reserves",
    "valuation_totals": "Premiums and reserves by benefit type",
    "valuation_cashflows": "Expected cash flows of the policies by year",
    "pension_liability": "Each member's liability and normal cost",
}

# A name means one thing, except where a table is given.
COMMENTS = {
    "run_id": "The run that made this row",
    # runs
    "started_at": "When the run began, in UTC",
    "runs.status": "published, or failed if the table did not pass the gate",
    "study_name": "The study's name",
    "study": "The study as run, with its defaults filled in, as JSON",
    "input_hashes": "The SHA-256 of each input file, as JSON",
    "versions": "The versions of mortalitylab, Python and the numerical libraries, as JSON",
    "rows_read": "Rows in the data: kept + rejected + outside",
    "rows_kept": "Rows that give exposure or an event",
    "rows_rejected": "Rows of the data that broke a rule",
    "rows_outside": "Rows left out by data.where, or with no time in the study",
    "warnings": "What the run warned of, as JSON",
    "failure": "Why the table failed the gate",
    "accepted_change": "Whether a change beyond validation.max_change was accepted by the user",
    "format_version": "The version of the warehouse's layout",
    # records
    "id": "The identifier in the input file",
    "birth_date": "Date of birth",
    "issue_date": "The date from which policy years count",
    "entry_date": "The date on which observation of the record could begin",
    "exit_date": "The date of exit or censoring; null while active",
    "issue_age": "Age at issue",
    "entry_age": "Exact age on coming under observation",
    "exit_age": "Exact age at exit or censoring",
    "status": "active, or the cause of exit",
    "amount": "The sum insured or yearly benefit",
    "deaths": "Events in the cell, as given",
    "exposure": "Central exposure of the cell in years, as given",
    # rejects
    "file": "The input file, relative to the study file",
    "line": "The line that an editor shows; in Parquet, the row counted from 1",
    "field": "The column at fault, by its standard name; null if the whole line is",
    "value": "What the field held",
    "reason": "The first rule that the row broke",
    # cells
    "age": "Attained age",
    "policy_year": "Policy year, from 1; null where the data lacks that clock",
    "year": "Calendar year; null where the data lacks that clock",
    "events": "Exits by the studied decrement",
    "central_exposure": "Years observed",
    "initial_exposure": "Years observed, plus the time from each event to the next anniversary",
    "events_amount": "Events weighted by amount; null without amounts",
    "central_exposure_amount": "Central exposure weighted by amount",
    "initial_exposure_amount": "Initial exposure weighted by amount",
    "central_exposure_amount_squared": "Central exposure weighted by amount squared, for variances",
    # survival
    "survival.age": "Exact age: each age with an event, and each whole age",
    "at_risk": "Lives that entered before this age and had not left before it",
    "km": "Kaplan-Meier probability of surviving past this age",
    "km_se": "Greenwood's standard error of km; null where km is 0",
    "km_low": "Lower end of the 95% log-log interval for km",
    "km_high": "Upper end of the 95% log-log interval for km",
    "na": "Nelson-Aalen cumulative hazard",
    "na_se": "Aalen's standard error of na",
    "na_low": "Lower end of the 95% log-transformed interval for na",
    "na_high": "Upper end of the 95% log-transformed interval for na",
    # rates and tables
    "mu": "Events over central exposure, by the study's weight; null with no exposure",
    "q": "Probability of the event within the year",
    "q_low": "Lower end of the 95% interval for q",
    "q_high": "Upper end of the 95% interval for q",
    "life_table.policy_year": "Policy year of a select rate; null for an ultimate rate",
    "l": "Survivors to this age of 100,000 at the table's first age",
    "e": "Complete expectation of life, with deaths uniform within each year",
    "source": "fitted; extrapolated (in the range, beyond the data); closing; or standard",
    "age_basis": "exact (birthday ages), or last or nearest (policy ages)",
    "base_year": "The exposure-weighted middle of the study; null without dates",
    # fits
    "model": "gompertz, makeham or whittaker",
    "parameter": "A, B or c of mu(x) = A + B c^x; or lambda or edf of a smoother",
    "estimate": "The fitted value",
    "std_error": "From the observed information; null on a boundary and for a smoother",
    "log_likelihood": "The maximum; comparable between the laws of one group fitted alike",
    "aic": "Twice the number of parameters less twice the log-likelihood",
    "on_boundary": "Whether the estimate is held at the edge of its range",
    "fitted_to": "The data that the model was fitted to",
    # checks
    "name": "The check",
    "statistic": "What the check measured",
    "p_value": "For a statistical test, the chance of so extreme a result from a true table",
    "outcome": "pass, warn or fail",
    "detail": "The result in words",
    # values
    "benefit_type": "term, whole_life, endowment, pure_endowment or annuity",
    "net_premium": "The yearly net premium, or the single premium",
    "benefits": "Expected present value of future benefits",
    "net_reserve": "Benefits less future net premiums",
    "gross_reserve": "The reserve on the policy's own premium, with expenses; null with neither",
    "policies": "The number of policies valued; any that were not are in rejects",
    "projection_year": "The year from the valuation date, from 1",
    "valuation_cashflows.benefits": "Expected benefits paid in the year, not discounted",
    "net_premiums": "Expected net premiums in the year, not discounted",
    "gross_premiums": "Expected gross premiums in the year; null unless every policy has one",
    "expenses": "Expected expenses in the year; null without an expense basis",
    "pension_liability.status": "active, deferred or pensioner",
    "liability": "Expected present value of the pension earned to date",
    "normal_cost": "The cost of the coming year's accrual",
}

# Columns of the input files that no result repeats.
_INPUT_ONLY = {
    "life_id",
    "years_in_force",
    "term",
    "premium_term",
    "defer",
    "premium_frequency",
    "benefit_frequency",
    "premium",
    "second_issue_age",
    "second_birth_date",
    "pays_on",
    "alive",
    "problem",
    "annuity_due",
    "insurance",
    "pure_endowment",
    "survival",
    "years",
    "interest",
    "is_covered",
    "alive_value",
    "service",
    "salary",
    "pension",
}

# No `by` column or factor may take one of these names.
RESERVED_NAMES = frozenset({name for name in COMMENTS if "." not in name} | _INPUT_ONLY)


def comment_on(table: str, column: str) -> str:
    """The comment for a column; one that is not ours is a `by` column or a factor."""
    return COMMENTS.get(f"{table}.{column}") or COMMENTS.get(
        column, "A `by` column or factor of the study, as text"
    )
