"""What the rest of the package needs to know of any law or table."""

from mortalitylab.errors import InputError
from mortalitylab.mortality.numerics.hazard import AgeBasis, Fractional, Interpolation, Objection
from mortalitylab.mortality.table import MortalityModel

__all__ = ["AgeBasis", "Fractional", "Interpolation", "MortalityModel", "Objection", "check_model"]


def check_model(name: str, model: object) -> MortalityModel:
    if not isinstance(model, MortalityModel):
        raise InputError(f"{name} must be a law or table of mortality, not {model!r}")
    return model
