"""Experience analysis and table building: `from mortalitylab import experience`."""

from mortalitylab.estimation.credibility import (
    buhlmann_straub,
    full_credibility,
    limited_fluctuation,
)
from mortalitylab.estimation.curves import Ogive, SurvivalCurve
from mortalitylab.estimation.expected import actual_to_expected, expected_events
from mortalitylab.estimation.laws import Law
from mortalitylab.estimation.lifetimes import Lifetimes
from mortalitylab.estimation.likelihood import compare_laws
from mortalitylab.estimation.multistate import Intensities, aalen_johansen
from mortalitylab.estimation.periods import (
    exposure_from_counts,
    exposure_from_lives,
    spells_from_dates,
)
from mortalitylab.estimation.projection import Projection
from mortalitylab.estimation.projection_fits import fit_projection
from mortalitylab.estimation.regression import cox_regression, log_rank, poisson_regression
from mortalitylab.graduation.gate import check_table
from mortalitylab.graduation.graduate import graduate_cells
from mortalitylab.graduation.options import GraduationOptions, ValidationOptions
from mortalitylab.ingest.soa import search_soa
from mortalitylab.ingest.xtbml import read_xtbml
from mortalitylab.mortality.generational import GenerationalTable
from mortalitylab.mortality.improvement import ImprovementScale

__all__ = [
    "GenerationalTable",
    "GraduationOptions",
    "ImprovementScale",
    "Intensities",
    "Law",
    "Lifetimes",
    "Ogive",
    "Projection",
    "SurvivalCurve",
    "ValidationOptions",
    "aalen_johansen",
    "actual_to_expected",
    "buhlmann_straub",
    "check_table",
    "compare_laws",
    "cox_regression",
    "expected_events",
    "exposure_from_counts",
    "exposure_from_lives",
    "fit_projection",
    "full_credibility",
    "graduate_cells",
    "limited_fluctuation",
    "log_rank",
    "poisson_regression",
    "read_xtbml",
    "search_soa",
    "spells_from_dates",
]
