"""Moments of a present value that depends on any number of independent lives.

The present value is a sum of what each death settles. For each set of lives still alive, the
moments of what is yet to be settled follow from those of the smaller sets, by one integral over
the time of the next death.
"""

import math
from collections.abc import Callable
from functools import cache, partial
from itertools import chain, combinations, permutations

import numpy as np

from mortalitylab.errors import ConvergenceError, InputError
from mortalitylab.mortality.arrays import Floats
from mortalitylab.mortality.lives import Life
from mortalitylab.mortality.numerics.quadrature import (
    NODES,
    TO_END,
    WEIGHTS,
    cut,
    death_shares,
    nodes,
    over_deaths,
    refine,
)
from mortalitylab.valuation.distributions.outcomes import Outcomes
from mortalitylab.valuation.distributions.paths import Move, PathDistribution, short_steps
from mortalitylab.valuation.legs import Piece

_MOST_LIVES = 5


def moment(pieces: list[Piece], order: int, central: bool) -> float:
    outcomes = Outcomes(pieces, order)
    origin = outcomes.constant - (sum(float(p.value()) for p in pieces) if central else 0)
    if not outcomes.people:
        return origin**order
    shape, densities, settled = _deaths(outcomes, _panels(outcomes, pieces[0], order))

    def next_death(alive: frozenset[Life], power: int) -> Floats:
        total = np.zeros(shape)
        for life, density in densities.items():
            if life in alive:
                now, rest = settled(alive, life), alive - {life}
                if rest:
                    terms = (
                        math.comb(power, k) * now**k * later(rest, power - k)
                        for k in range(power + 1)
                    )
                    outcome = sum(terms, np.zeros(shape))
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


def path_distribution(pieces: list[Piece]) -> PathDistribution:
    """The distribution for any payments on a few lives. A state is the set of those alive."""
    outcomes = Outcomes(pieces)
    if len(outcomes.people) > _MOST_LIVES:
        raise InputError(f"cdf and quantile of these payments are for {_MOST_LIVES} lives at most")
    edges = _panels(outcomes, pieces[0], 1)
    if any(payoff.continuous for payoff in outcomes.payoffs):
        edges = cut(edges[0], edges[-1], edges, short_steps(edges[0], edges[-1]))
    shape, densities, settled = _deaths(outcomes, edges)
    staying, dying = {}, {}
    for life, density in densities.items():
        survival = outcomes.survival(life, edges)
        share = np.where(survival > 1e-290, 1 / survival, 0.0)
        staying[life], dying[life] = np.append(survival[1:], 0) * share, density * share[:, None]

    def in_turn(alive: frozenset[Life], order: tuple[Life, ...]) -> Floats:
        """By power, panel and node: the density of the first of these deaths, all in that panel."""
        first, rest = order[0], np.eye(3)[0, :, None, None] * np.ones(shape)
        if order[1:]:
            rest = in_turn(alive - {first}, order[1:]) @ TO_END.T
        now = settled(alive, first)
        powers = [rest[0], rest[1] + now * rest[0], rest[2] + now * (2 * rest[1] + now * rest[0])]
        return np.where(dying[first] > 0, dying[first] * powers, 0.0)

    moves, people = [], list(outcomes.people)
    for alive in chain.from_iterable(combinations(people, n) for n in range(len(people) + 1)):
        source = frozenset(alive)
        for order in chain.from_iterable(permutations(alive, n) for n in range(len(alive) + 1)):
            moments = in_turn(source, order) @ WEIGHTS if order else np.eye(3)[0, :, None]
            target = source.difference(order)
            chance = math.prod((staying[life] for life in target), start=np.ones(len(edges)))
            moves.append(Move(source, target, moments * chance))
    return PathDistribution(frozenset(people), moves, outcomes.constant)


def _deaths(
    outcomes: Outcomes, edges: Floats
) -> tuple[tuple[int, ...], dict[Life, Floats], Callable[[frozenset[Life], Life], Floats]]:
    """By panel and node: the shape, each life's density, and what a death among some settles."""
    times = nodes(edges[:-1], edges[1:])
    densities = {life: _density(outcomes, life, edges, times) for life in outcomes.people}
    times = np.vstack([times, np.full((1, len(NODES)), outcomes.beyond)])
    cells = np.append(outcomes.cells(edges), outcomes.beyond)[:, None]
    amounts = [payoff(times, cells) for payoff in outcomes.payoffs]

    @cache
    def settled(alive: frozenset[Life], dying: Life) -> Floats:
        total = np.zeros(times.shape)
        for payoff, amount in zip(outcomes.payoffs, amounts, strict=True):
            if dying in payoff.lives and alive.issuperset(payoff.lives + payoff.witnesses):
                total += amount
        return total

    return times.shape, densities, settled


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
