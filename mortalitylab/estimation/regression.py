"""Risk factors: Poisson regression on cells, and Cox regression and log-rank tests on lives."""

from collections.abc import Mapping, Sequence
from typing import Literal, NamedTuple

import numpy as np
import polars as pl
import scipy
from scipy.special import chdtrc, gammaln, ndtr, xlogy

from mortalitylab import display
from mortalitylab.diagnostics import AS_WARNINGS, Diagnostics, Personal
from mortalitylab.errors import ConvergenceError, InputError
from mortalitylab.estimation.arrays import (
    columns,
    names,
    normal_score,
    refuse_rows,
    refuse_several_bases,
    require,
)
from mortalitylab.estimation.counts import Local, fit_counts
from mortalitylab.estimation.events import TIE_TOLERANCE
from mortalitylab.estimation.expected import typical_amount
from mortalitylab.estimation.minimise import minimise
from mortalitylab.mortality.arrays import Floats, Indices, check_choice, numbers

Names = str | Sequence[str]
Term = tuple[str, str | None]


class EmptyLevelError(ConvergenceError):
    """A level has no events, so its effect has no estimate. The arguments are factor and level."""

    def __str__(self) -> str:
        return "{} = {} has no events; merge it with another.".format(*self.args)


class Regression:
    """A fitted Poisson or Cox regression.

    Attributes
    ----------
    coefficients
        A row for each `term` and `level` but the reference levels: `coefficient`, `std_error`, the
        relative risk `ratio` with `ratio_low` and `ratio_high`, and the Wald `p_value`.
    aliased
        The (term, level) pairs that were dropped, because they follow from the terms before them.
    covariance
        The covariance matrix of the coefficients, in their order.
    log_likelihood
        The maximum log-likelihood. It is None for a fit by amount.
    """

    coefficients: pl.DataFrame
    aliased: list[Term]
    covariance: Floats
    log_likelihood: float | None

    def __init__(
        self,
        _terms: list[Term],
        _theta: Floats,
        _covariance: Floats,
        _log_likelihood: float | None,
        _level: float,
        _aliased: Sequence[Term] = (),
    ) -> None:
        self.aliased = list(_aliased)
        self.covariance, self.log_likelihood = _covariance, _log_likelihood
        terms = pl.DataFrame(_terms, {"term": str, "level": str}, orient="row")
        error = np.sqrt(np.diag(_covariance))
        margin = normal_score(_level) * error
        with np.errstate(over="ignore"):
            self.coefficients = terms.with_columns(
                coefficient=_theta,
                std_error=error,
                ratio=np.exp(_theta),
                ratio_low=np.exp(_theta - margin),
                ratio_high=np.exp(_theta + margin),
                p_value=2 * ndtr(-np.abs(_theta) / error),
            )

    @property
    def aic(self) -> float | None:
        """Akaike's information criterion."""
        value = self.log_likelihood
        return None if value is None else 2 * self.coefficients.height - 2 * value

    def __repr__(self) -> str:
        return f"Regression({', '.join(self.coefficients['term'].unique(maintain_order=True))})"

    def _repr_html_(self) -> str:
        return display.html_table(self.coefficients.to_dict(), max_rows=100)


class LogRank(NamedTuple):
    """The result of a log-rank test that several groups share one force of mortality.

    Attributes
    ----------
    statistic
        The chi-square statistic.
    degrees_of_freedom
        The rank of its covariance. A group that is never at risk beside another at a death adds
        none.
    p_value
        The probability of so large a statistic, if the groups do not differ.
    """

    statistic: float
    degrees_of_freedom: int
    p_value: float


def poisson_regression(
    cells: pl.DataFrame,
    factors: Names = (),
    *,
    numeric: Names = (),
    reference: Mapping[str, object] | None = None,
    offset: str = "expected_events",
    weight: Literal["count", "amount"] = "count",
    level: float = 0.95,
    _diagnostics: Diagnostics = AS_WARNINGS,
) -> Regression:
    """Measure risk factors by an unpenalised Poisson regression on cells.

    The mean of `events` is the offset times exp(intercept + the effects of the terms). To build a
    table from such a fit, use `fit_model`.

    Parameters
    ----------
    cells
        Rows with `events`, the offset and each term's column.
    factors
        The columns that have an effect for each of their levels.
    numeric
        The columns that enter as numbers, with one coefficient each.
    reference
        The level of each factor that the others are measured from; by default its first in order.
    offset
        The column of expected events, or of exposure.
    weight
        "count", or "amount" to use the `_amount` columns, with errors that allow for unequal
        amounts.
    level
        The confidence level of the intervals.

    Returns
    -------
    Regression
        The coefficients and relative risks.
    """
    check_choice("weight", weight, ("count", "amount"))
    suffix = "_amount" if weight == "amount" else ""
    require("the cells", cells, "events" + suffix, offset + suffix)
    refuse_several_bases(cells)
    columns("the cells", cells.select(pl.col(offset + suffix).fill_null(0)), offset + suffix)
    named = list(dict.fromkeys([*names(factors), *names(numeric)]))
    require("the data", cells, *named)
    # Cells with the same terms are fitted as one, so the design stays small.
    kind = _kinds(cells, named)
    # An event on a birthday may be alone in its cell. It counts with the others of its kind.
    offsets = cells[offset + suffix]
    is_exposed = np.bincount(kind, offsets.fill_null(0).to_numpy()) > 0
    usable = offsets.is_not_null().to_numpy() & is_exposed[kind]
    counted = "events" if "events" in cells.columns else "events_amount"
    if lost := cells[counted].filter(~usable).sum():
        what = "Events" if counted == "events" else "Amounts"
        message = f"{what} left out because their cells have no {offset}: {lost:,g}."
        _diagnostics.warn("events_without_offset", message)
    cells, kind = cells.filter(usable), (np.cumsum(is_exposed) - 1)[kind[usable]]
    events, base = columns("the cells", cells, "events" + suffix, offset + suffix)
    actual, expected = (np.bincount(kind, values).astype(float) for values in (events, base))
    examples = cells[np.unique(kind, return_index=True)[1]]
    terms, design, aliased = _design(examples, actual, factors, numeric, reference, _diagnostics)
    slopes = scipy.sparse.csr_array(design)
    start = np.log(events.sum() / base.sum()) * np.eye(len(terms))[0]
    fit = fit_counts(lambda theta: Local(design @ theta, slopes), start, actual, expected, "log")
    if fit is None:
        raise ConvergenceError("The regression did not converge: merge levels with few events.")
    covariance: Floats = np.linalg.inv(fit.information).astype(np.float64)
    fitted, log_likelihood = base * (fit.fitted / expected)[kind], None
    if suffix:
        variance = fitted * cells.select(typical_amount(cells)).to_series().to_numpy()
        covariance = covariance @ (design.T * np.bincount(kind, variance)) @ design @ covariance
    else:
        # With no exposure, an event adds only the log of its rate, as in the likelihood of lives.
        means = np.where(base > 0, fitted, (fit.fitted / expected)[kind])
        log_likelihood = float(np.sum(xlogy(events, means) - fitted - gammaln(events + 1)))
    return Regression(terms, fit.theta, covariance, log_likelihood, level, aliased)


def cox_regression(
    spells: pl.DataFrame,
    factors: Names = (),
    *,
    numeric: Names = (),
    reference: Mapping[str, object] | None = None,
    level: float = 0.95,
    _diagnostics: Diagnostics = AS_WARNINGS,
) -> Regression:
    """Measure risk factors by Cox's proportional hazards, with Efron's treatment of ties.

    Parameters
    ----------
    spells
        Rows with `exit_age`, `event` (1 or 0), each term's column and, for late entry, `entry_age`.
    factors, numeric, reference
        The terms, as in `poisson_regression`.
    level
        The confidence level of the intervals.

    Returns
    -------
    Regression
        The coefficients and hazard ratios.
    """
    from lifelines import CoxTimeVaryingFitter

    entry, exit, event = _spells(spells)
    seen = exit > entry
    terms, design, aliased = _design(
        spells.filter(seen), event[seen], factors, numeric, reference, _diagnostics
    )
    if len(terms) < 2:
        raise InputError("Cox regression needs a factor with two levels, or a numeric term.")
    sizes = design[:, 1:].std(axis=0)
    scaled = (design[:, 1:] - design[:, 1:].mean(axis=0)) / sizes
    data = scaled, event[seen] > 0, entry[seen], exit[seen], np.ones(len(scaled))

    # Of lifelines' two likelihoods, this one keeps a life out of the risk set at its entry. Its
    # `fit` reports failure by warnings and changes their filters, which is not safe in threads.
    def loss(theta: Floats) -> tuple[float, Floats, Floats]:
        curvature, slope, value = CoxTimeVaryingFitter._get_gradients(*data, theta)
        return -value, -np.ravel(slope), -curvature

    least = minimise(loss, np.zeros(sizes.size))
    if least is None:
        raise ConvergenceError(
            "The Cox regression did not converge: a term may separate the deaths from the rest."
        )
    covariance = np.linalg.inv(least.curvature) / np.outer(sizes, sizes)
    return Regression(terms[1:], least.theta / sizes, covariance, -least.value, level, aliased)


def log_rank(spells: pl.DataFrame, by: str) -> LogRank:
    """Test whether several groups share one force of mortality.

    Parameters
    ----------
    spells
        Rows with `exit_age`, `event` (1 or 0) and, for late entry, `entry_age`.
    by
        The column that names each row's group.

    Returns
    -------
    LogRank
        The statistic, its degrees of freedom and its p-value.
    """
    from lifelines.statistics import multivariate_logrank_test

    entry, exit, event = _spells(spells)
    levels, group = _levels(spells, by)
    if len(levels) < 2 or not event.any():
        raise InputError(f"The log-rank test needs deaths, and two values of {by}.")
    if not (freedom := _rank(entry, exit, event, group)):
        return LogRank(0.0, 0, 1.0)
    # lifelines has no late entry here; a censored life of weight -1 cancels one until it enters.
    test = multivariate_logrank_test(
        np.concatenate([exit, entry]),
        np.tile(group, 2),
        np.concatenate([event, 0 * event]),
        weights=np.repeat([1.0, -1.0], event.size),
    )
    statistic = float(test.test_statistic)
    return LogRank(statistic, freedom, float(chdtrc(freedom, statistic)))


def _rank(entry: Floats, exit: Floats, event: Floats, group: Floats) -> int:
    """Of the log-rank covariance, to which a group adds only if at risk with another at a death."""
    times, deaths = np.unique(exit[event > 0], return_counts=True)
    members = [group == each for each in np.unique(group)]
    joined, left = (
        np.array([np.searchsorted(np.sort(ages[own]), times) for own in members])
        for ages in (entry, exit)
    )
    at_risk = joined - left
    present = 1.0 * (at_risk[:, at_risk.sum(axis=0) > deaths] > 0)
    # The covariance is the Laplacian of this graph, whose rank needs no tolerance.
    return len(members) - int(scipy.sparse.csgraph.connected_components(present @ present.T)[0])


def _spells(spells: pl.DataFrame) -> tuple[Floats, Floats, Floats]:
    exit, event = columns("the spells", spells, "exit_age", "event")
    late = "entry_age" in spells.columns
    entry = columns("the spells", spells, "entry_age")[0] if late else 0 * exit
    entry, exit = np.round([entry, exit], -round(np.log10(TIE_TOLERANCE)))
    refuse_rows((event != 0) & (event != 1), "has an event other than 1 or 0")
    refuse_rows(exit < entry, "exits before its entry")
    refuse_rows((exit == entry) & (event > 0), "dies with no time at risk")
    return entry, exit, event


def _levels(frame: pl.DataFrame, factor: str) -> tuple[list[object], Floats]:
    require("the data", frame, factor)
    if frame[factor].has_nulls():
        raise InputError(f"{factor} has blanks. Give them a level, or leave their rows out.")
    return frame[factor].unique().sort().to_list(), frame[factor].rank("dense").to_numpy() - 1


def _kinds(cells: pl.DataFrame, terms: Sequence[str]) -> Indices:
    """Each cell's place among the distinct combinations of some columns, in their order."""
    if not terms:
        return np.zeros(cells.height, np.intp)
    values = pl.DataFrame({str(place): cells[term] for place, term in enumerate(terms)})
    kinds = values.unique().sort(pl.all()).with_row_index()
    places = values.join(kinds, values.columns, "left", nulls_equal=True, maintain_order="left")
    return places["index"].to_numpy().astype(np.intp)


def _design(
    frame: pl.DataFrame,
    events: Floats,
    factors: Names,
    numeric: Names,
    reference: Mapping[str, object] | None,
    diagnostics: Diagnostics,
) -> tuple[list[Term], Floats, list[Term]]:
    """The terms from the intercept on, a column for each, and the terms that are aliased."""
    if twice := set(names(factors)) & set(names(numeric)):
        raise InputError(f"{min(twice)} is a factor, so as a number it follows from its levels.")
    if not events.any():
        raise ConvergenceError("A regression needs events.")
    terms: list[Term] = [("intercept", None)]
    design = [np.ones(frame.height)]
    if unknown := set(reference or ()) - set(names(factors)):
        raise InputError(f"reference names {min(unknown)!r}, which is not one of the factors.")
    for factor in names(factors):
        levels, codes = _levels(frame, factor)
        base = (reference or {}).get(factor, levels[0])
        if base not in levels:
            raise InputError(f"The reference {base!r} is not one of {factor}'s levels, {levels}.")
        for code, value in enumerate(levels):
            if not events[codes == code].any():
                raise EmptyLevelError(factor, value)
            if value != base:
                terms.append((factor, str(value)))
                design.append(1.0 * (codes == code))
    require("the data", frame, *names(numeric))
    terms += [(name, None) for name in names(numeric)]
    matrix = np.column_stack(design + [numbers(name, frame[name]) for name in names(numeric)])
    kept, basis = [], np.empty((frame.height, 0))
    for column in matrix.T:
        new = column - basis @ (basis.T @ column)
        kept.append(np.linalg.norm(new) > 1e-9 * np.linalg.norm(column))
        if kept[-1]:
            new -= basis @ (basis.T @ new)  # again, for the rounding error
            basis = np.column_stack([basis, new / np.linalg.norm(new)])
    aliased = [term for term, is_kept in zip(terms, kept, strict=True) if not is_kept]
    if aliased:
        listed = "; ".join(term if at is None else f"{term} = {at}" for term, at in aliased)
        owners = ", ".join(dict.fromkeys(term for term, _ in aliased))
        diagnostics.warn(
            "terms_aliased",
            "The regression drops what is aliased, since it is constant or follows from the terms "
            "before it, which then carry its effect: <levels>.",
            levels=Personal(listed, f"one or more levels of {owners}"),
        )
    return [term for term in terms if term not in aliased], matrix[:, kept], aliased
