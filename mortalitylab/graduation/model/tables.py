"""From a model's coefficients to the whole table of one combination of its factors."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import partial

import numpy as np

from mortalitylab.graduation.curve import ForceCurve, log_force
from mortalitylab.graduation.layout import Sampler, Table, TableLayout
from mortalitylab.graduation.model.design import Design
from mortalitylab.graduation.model.penalised import PenalisedFit
from mortalitylab.graduation.model.variables import Variables
from mortalitylab.graduation.options import CLOSING_AGE
from mortalitylab.mortality.arrays import Floats, Indices
from mortalitylab.mortality.select import SelectTable

Completer = Callable[[ForceCurve], ForceCurve]


@dataclass(frozen=True, eq=False)
class _Coefficients(Sampler):
    """Every table of a model has the same estimates, so that one seed draws them all together."""

    errors: Callable[[], Floats]

    def std_error(self) -> Floats:
        return self.errors()


def combination_sampler(
    variables: Variables,
    design: Design,
    estimate: PenalisedFit,
    observed: tuple[int, int],
    group: Mapping[str, str],
    standard: Table | None,
    complete: Completer,
) -> Sampler:
    """Outside the fitted ages, and after the select period, the multiple stays as it last was."""
    years = np.arange(1, (variables.select_years or 0) + 2)
    clocks = variables.clock_codes(np.arange(CLOSING_AGE + 1)[:, None], years[None, :])
    codes = {name: np.array(variables.level_code(name, group[name])) for name in variables.levels}
    places = partial(design.places, codes | clocks)
    if standard is None:
        ages = np.arange(variables.ages[0], variables.ages[1] + 1)
        flat = np.zeros(ages.size)
        curve = ForceCurve(int(ages[0]), flat, flat, ("extrapolated",) * ages.size)
    else:
        curve = ForceCurve.from_table(
            standard.ultimate if isinstance(standard, SelectTable) else standard
        )
        ages = curve.first_age + np.arange(curve.log_mu.size)
    source = tuple(
        "fitted" if observed[0] <= age <= observed[1] else otherwise
        for age, otherwise in zip(ages, curve.source, strict=True)
    )

    def lay_out(beta: Floats, errors: Floats) -> TableLayout:
        log_multiple = design.times(places(), beta)
        errors = errors if errors.ndim == 2 else 0 * log_multiple  # a draw has none
        log_mu = curve.log_mu + log_multiple[ages, -1]
        ultimate = complete(ForceCurve(curve.first_age, log_mu, errors[ages, -1], source))
        return _with_select(ultimate, int(ages[-1]), standard, log_multiple, errors)

    def errors() -> Floats:
        return np.asarray(np.linalg.norm(design.rows(places()) @ estimate.root, axis=-1))

    return _Coefficients(estimate.coefficients, estimate.root, lay_out, errors)


def _with_select(
    ultimate: ForceCurve,
    last_age: int,
    standard: Table | None,
    log_multiple: Floats,
    errors: Floats,
) -> TableLayout:
    """Both arrays are by age and policy year, with the ultimate year last."""
    period = log_multiple.shape[1] - 1
    if isinstance(standard, SelectTable):
        issue_ages: Indices = standard.start_age + np.arange(len(standard.q))
        years = np.arange(max(period, standard.q.shape[1]))
    elif period:
        issue_ages = np.arange(max(ultimate.first_age - period + 1, 0), last_age + 1)
        years = np.arange(period)
    else:
        return TableLayout(ultimate)
    age = issue_ages[:, None] + years
    row, column = np.minimum(age, CLOSING_AGE), np.minimum(years, period)
    select = ultimate.log_mu.take(age - ultimate.first_age, mode="clip")
    select += log_multiple[row, column] - log_multiple[row, -1]
    select[age < ultimate.first_age] = np.nan
    if isinstance(standard, SelectTable):
        given = np.s_[:, : standard.q.shape[1]]
        scaled = log_force(standard.q) + log_multiple[row, column][given]
        select[given] = np.where(age[given] <= last_age, scaled, select[given])
    select[age > CLOSING_AGE] = np.nan
    return TableLayout(ultimate, int(issue_ages[0]), select, errors[row, column])
