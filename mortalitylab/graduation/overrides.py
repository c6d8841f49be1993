"""Overrides: rates that an actuary sets by judgement, each with its reason."""

from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np

from mortalitylab.graduation.curve import ForceCurve, log_force, rate
from mortalitylab.graduation.layout import TableLayout
from mortalitylab.graduation.options import CLOSING_AGE, OverrideOptions
from mortalitylab.graduation.result import Graduation
from mortalitylab.groups import folded, normal_name
from mortalitylab.mortality.arrays import Floats, Indices, Mask

SOURCE = "override"
FOR_LIFE = 99  # policy years that run this far take in the ultimate rates


def applies_to(override: OverrideOptions, group: Mapping[str, str]) -> bool:
    """Whether a table's labels are those that an override names."""
    labels = {normal_name(name): folded(value) for name, value in group.items()}
    return all(labels[normal_name(name)] == folded(v) for name, v in override.group.items())


def overridden(graduation: Graduation, overrides: Sequence[OverrideOptions]) -> Graduation:
    """A graduation with some overrides laid over it in turn, and over every table drawn from it."""
    fitted = graduation._sampler

    def lay_out(estimates: Floats, errors: Floats) -> TableLayout:
        layout = fitted.lay_out(estimates, errors)
        for each in overrides:
            layout = _applied(each, layout)
        return layout

    sampler = replace(fitted, lay_out=lay_out)
    layout = sampler.layout()
    surface = graduation.surface if layout.log_mu is None else layout.select_rates()
    return replace(graduation, rates=layout.ultimate.to_frame(), surface=surface, _sampler=sampler)


def rates_set(override: OverrideOptions, graduation: Graduation) -> int:
    """How many rates of a table an override sets."""
    rows = overridden(graduation, [override])
    frames = (each for each in (rows.rates, rows.surface) if each is not None)
    return sum(int((each["source"] == SOURCE).sum()) for each in frames if "source" in each)


def _applied(override: OverrideOptions, layout: TableLayout) -> TableLayout:
    first, last = override.policy_years or (1, FOR_LIFE)
    is_for_life, curve = last >= FOR_LIFE, layout.ultimate
    layout = _selected_for(first - 1 if is_for_life else last, layout)
    if layout.log_mu is not None and layout.std_error is not None:
        rows, years = np.indices(layout.log_mu.shape)
        chosen = _at_ages(override, np.asarray(layout.first_issue_age + rows + years))
        chosen &= (years + 1 >= first) & (years < last) & ~np.isnan(layout.log_mu)
        log_mu, errors = _changed(override, chosen, layout.log_mu, layout.std_error)
        source = np.where(chosen, SOURCE, layout.select_sources())
        layout = layout._replace(log_mu=log_mu, std_error=errors, source=source)
    if is_for_life:
        chosen = _at_ages(override, curve.first_age + np.arange(curve.log_mu.size))
        log_mu, errors = _changed(override, chosen, curve.log_mu, curve.std_error)
        sources = tuple(np.where(chosen, SOURCE, curve.source).tolist())
        layout = layout._replace(ultimate=ForceCurve(curve.first_age, log_mu, errors, sources))
    return layout


def _at_ages(override: OverrideOptions, ages: Indices) -> Mask:
    first, last = override.ages or (0, CLOSING_AGE)
    return (ages >= first) & (ages <= last) & (ages < CLOSING_AGE)  # the table stays closed


def _changed(
    override: OverrideOptions, chosen: Mask, log_mu: Floats, errors: Floats
) -> tuple[Floats, Floats]:
    if override.multiple is not None:
        q = np.minimum(rate(log_mu) * override.multiple, 1)
        return np.where(chosen, log_force(q), log_mu), errors
    return np.where(chosen, log_force(np.array(override.q)), log_mu), np.where(chosen, 0, errors)


def _selected_for(period: int, layout: TableLayout) -> TableLayout:
    """The same rates, laid out with a select period of at least so many years."""
    curve, held = layout.ultimate, 0 if layout.log_mu is None else layout.log_mu.shape[1]
    if period <= held:
        return layout
    if layout.log_mu is None:
        issue_ages = np.arange(max(curve.first_age - period + 1, 0), CLOSING_AGE)
    else:
        issue_ages = layout.first_issue_age + np.arange(len(layout.log_mu))
    place = issue_ages[:, None] + np.arange(period) - curve.first_age
    log_mu, errors = (each.take(place, mode="clip") for each in (curve.log_mu, curve.std_error))
    log_mu[(place < 0) | (place >= curve.log_mu.size)] = np.nan
    source = np.array(curve.source, dtype=object).take(place, mode="clip")
    if held:
        log_mu[:, :held], errors[:, :held] = layout.log_mu, layout.std_error
        source[:, :held] = layout.select_sources()
    return TableLayout(curve, int(issue_ages[0]), log_mu, errors, source.astype(str))
