"""Models made from other models: ratings and mixtures."""

from collections.abc import Sequence
from dataclasses import KW_ONLY, dataclass, replace
from functools import reduce

import numpy as np
from numpy.typing import ArrayLike

from mortalitylab.errors import InputError
from mortalitylab.mortality.arrays import ZERO, Floats, number, numbers
from mortalitylab.mortality.model import MortalityModel, Objection, check_model


@dataclass(frozen=True)
class Adjusted(MortalityModel):
    """A law or table with a rating on its force of mortality.

    The force at age x is `force_multiple` times the model's force at x + `age_shift`, plus
    `extra_force`. To multiply q instead, use a table's `scaled`.

    Parameters
    ----------
    model
        The law or table to rate.
    age_shift
        The years added to the age. A negative number treats the life as younger.
    force_multiple
        The multiple of the model's force.
    extra_force
        A constant addition to the force.
    """

    model: MortalityModel
    _: KW_ONLY
    age_shift: float = 0.0
    force_multiple: float = 1.0
    extra_force: float = 0.0

    def __post_init__(self) -> None:
        check_model("model", self.model)
        shift = number("age_shift", self.age_shift)
        vars(self).update(
            age_shift=shift,
            force_multiple=number("force_multiple", self.force_multiple, above=0),
            extra_force=number("extra_force", self.extra_force, at_least=0),
            start_age=max(self.model.start_age - shift, 0),
            age_basis=self.model.age_basis,
            base_year=self.model.base_year,
            _select=self.model._select,
            _improves=self.model._improves,
        )

    def _force(self, age: Floats, selected_at: Floats) -> Floats:
        force = self.model._force(age + self.age_shift, selected_at + self.age_shift)
        return self.force_multiple * force + self.extra_force

    def _hazard(self, age: Floats, t: Floats, selected_at: Floats) -> Floats:
        hazard = self.model._hazard(age + self.age_shift, t, selected_at + self.age_shift)
        return self.force_multiple * hazard + self.extra_force * t

    def _omega(self, selected_at: Floats) -> Floats:
        return self.model._omega(selected_at + self.age_shift) - self.age_shift

    def _known_until(self, selected_at: Floats) -> Floats:
        return self.model._known_until(selected_at + self.age_shift) - self.age_shift

    def _breaks(self, selected_at: Floats, start: float, stop: float) -> Floats:
        shift = self.age_shift
        return self.model._breaks(selected_at + shift, start + shift, stop + shift) - shift

    def _objections(self, age: Floats, selected_at: Floats) -> list[Objection]:
        shift = self.age_shift
        found = self.model._objections(age + shift, selected_at + shift)
        prefix = f"shifted by {shift:g} " if shift else ""
        return [
            Objection("age", age < 0, "must be at least 0"),
            *(objection._replace(reason=prefix + objection.reason) for objection in found),
        ]

    def _selection_age(self, issue_age: Floats) -> Floats:
        return self.model._selection_age(issue_age + self.age_shift) - self.age_shift

    def _track(self, age_now: Floats, selected_at: Floats) -> Floats:
        shift = self.age_shift
        return self.model._track(age_now + shift, selected_at + shift) - shift

    def _dated(self) -> MortalityModel:
        return replace(self, model=self.model._dated())

    def _ultimate(self) -> MortalityModel:
        return replace(self, model=self.model._ultimate())


class Mixture(MortalityModel):
    """A population made of several groups, each of which follows its own model.

    At later ages the mix drifts towards the groups with the lowest mortality.

    Parameters
    ----------
    models
        The law or ultimate table of each group.
    weights
        The share of each group at `start_age`. The shares must add up to 1.
    start_age
        The age at which the shares are known.
    """

    models: tuple[MortalityModel, ...]
    weights: Floats

    def __init__(
        self, models: Sequence[MortalityModel], weights: ArrayLike, *, start_age: float = 0
    ) -> None:
        shares = numbers("weights", weights, at_least=0)
        if shares.shape != (len(models),) or abs(shares.sum() - 1) > 1e-9:
            raise InputError(f"weights must be one for each model and add up to 1, not {shares}")
        first = number("start_age", start_age, at_least=0)
        for model in models:
            check_model("each of models", model)
            if model._select:
                raise InputError(f"models cannot be select: use to_table() on {model!r}")
            model.life(first)
        kept = tuple(model for model, share in zip(models, shares, strict=True) if share)
        vars(self).update(
            models=kept, weights=numbers("weights", shares[shares > 0]), start_age=first
        )

    def __repr__(self) -> str:
        return f"Mixture({list(self.models)}, {self.weights.tolist()}, {self.start_age:g})"

    def _log_survivors(self, age: Floats) -> list[Floats]:
        start = np.array(float(self.start_age))
        return [
            np.log(weight) - model._hazard(start, age - start, ZERO)
            for model, weight in zip(self.models, self.weights, strict=True)
        ]

    def _hazard(self, age: Floats, t: Floats, selected_at: Floats) -> Floats:
        now, later = (reduce(np.logaddexp, self._log_survivors(x)) for x in (age, age + t))
        return np.where(np.isinf(later), np.inf, now - later)

    def _force(self, age: Floats, selected_at: Floats) -> Floats:
        each = self._log_survivors(age)
        total = reduce(np.logaddexp, each)
        force = np.zeros(np.shape(age))
        for model, survivors in zip(self.models, each, strict=True):
            share = np.exp(survivors - total)
            force += np.where(share > 0, share * model._force(age, ZERO), 0.0)
        return force

    def _omega(self, selected_at: Floats) -> Floats:
        return np.array(max(float(model._omega(ZERO)) for model in self.models))

    def _known_until(self, selected_at: Floats) -> Floats:
        return np.array(min(float(model._known_until(ZERO)) for model in self.models))

    def _breaks(self, selected_at: Floats, start: float, stop: float) -> Floats:
        return np.concatenate(
            [
                np.append(model._breaks(ZERO, start, stop), model._omega(ZERO))
                for model in self.models
            ]
        )
