"""A model's working, the candidates beside it, and the overrides on it."""

from mortalitylab.warehouse.declaration import ResultTable, flag, integer, number, text

_CANDIDATE = text("candidate", "The candidate's name; [graduation] itself is called graduation")
_SEGMENT = [
    text("factor_name", "all, a by column or factor, age, policy_year or year"),
    text("factor_level", "Its value, or a band of ten ages; null for all"),
    number("events", "The number of events"),
    number("actual", "The events by the study's weight: their number, or their amount"),
    number("expected", "The same on the fitted rates, before any override"),
    number("ae", "actual / expected"),
    number("ae_low", "Lower end of the 95% interval for ae"),
    number("ae_high", "Upper end of the 95% interval for ae"),
    number("p_value", "The chance of so large a miss either way, if the rates are right"),
]

MODEL_EFFECTS = ResultTable(
    "model_effects",
    "The multiples of a model; the product of the rows that fit a cell is that cell's multiple",
    [
        text("term", "A term; the first, base (or with no standard, force), is the reference"),
        text("factor_level", "The level of its factor, or of each factor with a colon between"),
        integer("age", "The attained age, if the term has it"),
        integer("policy_year", "The policy year, if the term has it; the last is ultimate"),
        number("multiple", "Of the force of mortality, measured from the reference"),
        number("multiple_low", "Lower end of the 95% interval for multiple"),
        number("multiple_high", "Upper end of the 95% interval for multiple"),
    ],
    labels="none",
)

MODEL_MARGINS = ResultTable(
    "model_margins", "Actual against a model's expected events, on each margin", _SEGMENT, "none"
)

CANDIDATES = ResultTable(
    "candidates",
    "Each candidate graduation, fitted without the hold-out years and scored on them",
    [
        _CANDIDATE,
        text("method", "Its method of graduation"),
        flag("published", "Whether it is [graduation], whose table the run publishes"),
        number("parameters", "The effective number of parameters, over all its tables"),
        number("aic", "On the years that it was fitted to; by amount, from the scaled deviance"),
        integer("holdout_from", "The first calendar year held out; null if none is"),
        number("holdout_deviance", "Poisson deviance in the hold-out years; lower is better"),
        number("holdout_ae", "Actual over expected events in the hold-out years"),
        text("problem", "Why it has no score or no value, if it lacks one"),
    ],
    labels="none",
)

CANDIDATE_SEGMENTS = ResultTable(
    "candidate_segments",
    "Each candidate's actual against expected in the hold-out years, or with none in all years",
    [_CANDIDATE, *_SEGMENT],
    labels="none",
)

CANDIDATE_RATES = ResultTable(
    "candidate_rates",
    "Each candidate's ultimate rates, fitted to all the years and before any override; a factor "
    "that the candidate does not use is null",
    [
        _CANDIDATE,
        integer("age", "The attained age; null for lapses"),
        integer("policy_year", "The policy year of a rate of lapse; null for mortality"),
        number("q", "The probability of the event within the year"),
    ],
)

CANDIDATE_VALUES = ResultTable(
    "candidate_values",
    "Each total on each candidate, fitted to all the years and before any override",
    [
        _CANDIDATE,
        text("measure", "A column of valuation or pension_liability"),
        number("total", "Its total over the rows that every candidate can value"),
        number("change", "total, less that on [graduation]"),
    ],
    labels="none",
)

OVERRIDES = ResultTable(
    "overrides",
    "The rates that were set by judgement, and why",
    [
        integer("override", "Its place in the study file, from 1"),
        text("group_name", "The tables that it is for; null for all"),
        integer("first_age", "The first attained age; null for all ages"),
        integer("last_age", "The last attained age"),
        integer("first_policy_year", "The first policy year; null for all years"),
        integer("last_policy_year", "The last policy year"),
        number("multiple", "What it multiplies q by"),
        number("q", "Or the q that it sets"),
        text("reason", "The actuary's reason"),
        integer("rates_set", "How many rows of life_table it sets"),
        number(
            "expected_before", "Events on its tables' exposure before it, by the study's weight"
        ),
        number("expected_after", "The same after it"),
    ],
    labels="none",
)
