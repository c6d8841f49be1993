"""Adding a margin to a graduation, once the gate has judged it as a best estimate."""

from dataclasses import replace
from typing import Any

import numpy as np

from mortalitylab.graduation.curve import log_force
from mortalitylab.graduation.layout import Table, TableLayout
from mortalitylab.graduation.options import CLOSING_AGE
from mortalitylab.graduation.result import Graduation
from mortalitylab.mortality.arrays import Floats
from mortalitylab.mortality.margins import Margin
from mortalitylab.mortality.select import SelectTable

_ALL_BUT_CERTAIN = 1 - 1e-9


def with_margin(graduation: Graduation, margin: Margin) -> Graduation:
    """The prudent table. Every table drawn from it has the margin too."""
    fitted = graduation._sampler

    def lay_out(estimates: Floats, errors: Floats) -> TableLayout:
        return _applied(margin, fitted.lay_out(estimates, errors))

    sampler = replace(fitted, lay_out=lay_out)
    layout = sampler.layout()
    surface = graduation.surface if layout.log_mu is None else layout.select_rates()
    return replace(graduation, rates=layout.ultimate.to_frame(), surface=surface, _sampler=sampler)


def below_certain(table: Table) -> Table:
    """With no q of 1 before the closing age, since a study's table runs to that age."""

    def capped(q: Floats, ages: Any) -> Floats:
        return np.where(ages < CLOSING_AGE, np.minimum(q, _ALL_BUT_CERTAIN), q)

    if not isinstance(table, SelectTable):
        return table._with(capped(table.q, table.ages))
    ultimate = table.ultimate._with(capped(table.ultimate.q, table.ultimate.ages))
    return table._with(capped(table.q, table._attained_ages()), ultimate)


def _applied(margin: Margin, layout: TableLayout) -> TableLayout:
    table, curve = below_certain(margin.applied(layout.table())), layout.ultimate
    if not isinstance(table, SelectTable):
        return TableLayout(replace(curve, log_mu=log_force(table.q)))
    ultimate = replace(curve, log_mu=log_force(table.ultimate.q))
    if layout.log_mu is not None and layout.log_mu.shape == table.q.shape:
        return layout._replace(ultimate=ultimate, log_mu=log_force(table.q))
    errors = np.take(curve.std_error, table._attained_ages() - curve.first_age, mode="clip")
    if layout.std_error is not None:
        errors[:, : layout.std_error.shape[1]] = layout.std_error
    return TableLayout(ultimate, table.start_age, log_force(table.q), errors)
