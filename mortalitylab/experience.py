"""Experience analysis and table building: `from mortalitylab import experience`."""

from mortalitylab.estimation.credibility import (
    Credibility,
    buhlmann_straub,
    full_credibility,
    limited_fluctuation,
)
from mortalitylab.estimation.curves import Ogive, SurvivalCurve
from mortalitylab.estimation.expected import actual_to_expected, expected_events
from mortalitylab.estimation.multistate import Intensities, aalen_johansen
from mortalitylab.estimation.parametric.law_fit import LawEstimate, LawFit
from mortalitylab.estimation.parametric.laws import Law
from mortalitylab.estimation.parametric.lifetimes import Lifetimes
from mortalitylab.estimation.parametric.likelihood import compare_laws
from mortalitylab.estimation.periods import (
    exposure_from_counts,
    exposure_from_lives,
    spells_from_dates,
)
from mortalitylab.estimation.projection.comparison import back_test_projection, compare_projections
from mortalitylab.estimation.projection.fits import fit_projection
from mortalitylab.estimation.projection.forecast import ProjectionModel
from mortalitylab.estimation.regression import (
    LogRank,
    Regression,
    cox_regression,
    log_rank,
    poisson_regression,
)
from mortalitylab.graduation.gate import check_table
from mortalitylab.graduation.graduate import graduate
from mortalitylab.graduation.model.fit import fit_model
from mortalitylab.graduation.model.result import RatingModel
from mortalitylab.graduation.result import Graduation
from mortalitylab.graduation.whittaker import WhittakerFit
from mortalitylab.ingest.tables.soa import search_soa
from mortalitylab.ingest.tables.xtbml import read_xtbml

__all__ = [
    "Credibility",
    "Graduation",
    "Intensities",
    "Law",
    "LawEstimate",
    "LawFit",
    "Lifetimes",
    "LogRank",
    "Ogive",
    "ProjectionModel",
    "RatingModel",
    "Regression",
    "SurvivalCurve",
    "WhittakerFit",
    "aalen_johansen",
    "actual_to_expected",
    "back_test_projection",
    "buhlmann_straub",
    "check_table",
    "compare_laws",
    "compare_projections",
    "cox_regression",
    "expected_events",
    "exposure_from_counts",
    "exposure_from_lives",
    "fit_model",
    "fit_projection",
    "full_credibility",
    "graduate",
    "limited_fluctuation",
    "log_rank",
    "poisson_regression",
    "read_xtbml",
    "search_soa",
    "spells_from_dates",
]
