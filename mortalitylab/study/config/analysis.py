"""The [analysis] and [projection] sections."""

from pydantic import Field

from mortalitylab.estimation.projection.fits import Model
from mortalitylab.options import Options, Rate


class AnalysisOptions(Options):
    """The [analysis] section."""

    band: int = Field(default=5, ge=1)
    cox: bool = False
    transitions: bool = False
    state: str | None = None

    @property
    def needs_stays(self) -> bool:
        """Whether any analysis follows individual lives."""
        return self.cox or self.transitions


class ProjectionOptions(Options):
    """The [projection] section."""

    model: Model = "lee_carter"
    ages: tuple[int, int] | None = None
    years: int = Field(default=30, ge=1, le=150)
    compare: tuple[Model, ...] = ()
    holdout_years: int | None = Field(default=None, ge=0)
    long_term: Rate | dict[int, Rate] | None = None
