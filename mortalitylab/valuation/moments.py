"""Moments of a present value that depends on any number of independent lives.

The present value is a sum of what each death settles. For each set of lives still alive, the
moments of what is yet to be settled follow from those of the smaller sets, by one integral over
the time of the next death.
"""

import math
from functools import cache, partial

import numpy as np

from mortalitylab.errors import ConvergenceError
from mortalitylab.mortality.arrays import Floats
from mortalitylab.mortality.lives import Life
from mortalitylab.mortality.quadrature import (
    NODES,
    TO_END,
    WEIGHTS,
    death_shares,
    nodes,
    over_deaths,
    refine,
)
from mortalitylab.valuation.legs import Piece
from mortalitylab.valuation.outcomes import Outcomes


def moment(pieces: list[Piece], order: int, central: bool) -> float:
    outcomes = Outcomes(pieces, order)
    origin = outcomes.constant - (sum(float(p.value()) for p in pieces) if central else 0)
    if not outcomes.people:
        return origin**order
    edges = _panels(outcomes, pieces[0], order)
    beyond = np.full((1, len(NODES)), outcomes.beyond)
    times = nodes(edges[:-1], edges[1:])
    densities = {life: _density(outcomes, life, edges, times) for life in outcomes.people}
    times = np.vstack([times, beyond])
    cells = np.append(outcomes.cells(edges), outcomes.beyond)[:, None]
    amounts = [payoff(times, cells) for payoff in outcomes.payoffs]

    @cache
    def settled(alive: frozenset[Life], dying: Life) -> Floats:
        total = np.zeros(times.shape)
        for payoff, amount in zip(outcomes.payoffs, amounts, strict=True):
            if dying in payoff.lives and alive.issuperset(payoff.lives + payoff.witnesses):
                total += amount
        return total

    def next_death(alive: frozenset[Life], power: int) -> Floats:
        total = np.zeros(times.shape)
        for life, density in densities.items():
            if life in alive:
                now, rest = settled(alive, life), alive - {life}
                if rest:
                    terms = (
                        math.comb(power, k) * now**k * later(rest, power - k)
                        for k in range(power + 1)
                    )
                    outcome = sum(terms, np.zeros(times.shape))
                else:
                    outcome = (now + origin) ** power
                total += np.where(density > 0, density * outcome, 0.0)
        return total

    @cache
    def later(alive: frozenset[Life], power: int) -> Floats:
        """E[(what is left)^power, and these lives outlive each node]."""
        integrand = next_death(alive, power)
        after = np.append(np.cumsum((integrand @ WEIGHTS)[:0:-1])[::-1], 0)
        return np.asarray(integrand @ TO_END.T + after[:, None])

    result = float((next_death(frozenset(outcomes.people), order) @ WEIGHTS).sum())
    if not math.isfinite(result):
        raise ConvergenceError(f"the moment of order {order} is too large to compute")
    return result


def _panels(outcomes: Outcomes, piece: Piece, order: int) -> Floats:
    """Fine enough for each life's density, and for interest at the moment's strength."""
    log_discount = piece.weight.interest.log_discount

    def probe(t: Floats) -> Floats:
        return (1 + t - outcomes.at) * np.exp(np.minimum(order * log_discount(t), 600))

    edges = outcomes.edges
    for life, person in outcomes.people.items():
        finer, _ = refine(
            over_deaths(probe, partial(outcomes.survival, life), person.force), outcomes.edges
        )
        edges = np.union1d(edges, finer)
    return edges


def _density(outcomes: Outcomes, life: Life, edges: Floats, times: Floats) -> Floats:
    """The density of death on panels of unit width, with a last one for deaths past the horizon."""
    survival = partial(outcomes.survival, life)
    shares = death_shares(survival, outcomes.people[life].force, times)
    chances = -np.diff(survival(edges), append=0)
    return np.asarray(np.vstack([shares, np.ones(len(NODES))]) * chances[:, None])
