"""How the projection models compare."""

from mortalitylab.warehouse.declaration import ResultTable, flag, integer, number, text

PROJECTION_CANDIDATES = ResultTable(
    "projection_candidates",
    "Each projection model's fit, and its back-test on the last years",
    [
        text("candidate", "The projection model"),
        flag("published", "Whether the study's forecast is from this model"),
        integer("parameters", "The number of free parameters"),
        number(
            "aic", "Akaike's criterion, on a likelihood that the candidates share; lower is better"
        ),
        number("bic", "The Bayesian criterion, on the same likelihood"),
        number("holdout_deviance", "The Poisson deviance of the forecast for the years held out"),
        number("holdout_ae", "The events of those years over the number forecast"),
        number("holdout_coverage", "The share of those cells inside their 95% intervals"),
        integer("holdout_years", "How many of the last years were held out"),
    ],
)
