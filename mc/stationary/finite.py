"""The stationary distribution of a finite chain."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from contextlib import AbstractContextManager
from dataclasses import replace
from typing import TypeAlias

import numpy as np

from mc import memory
from mc.arrays import EPSILON, Array
from mc.chain import Chain, note_irreducible, values_on
from mc.errors import InputError
from mc.estimate import Estimate
from mc.interface import Method, Problem
from mc.linear import SOLVERS
from mc.linear.base import Goal, LinearSolver, Solved, clip_negatives, everywhere, in_total
from mc.linear.matrix import Subgenerator
from mc.solution import Diagnostics
from mc.states import Value
from mc.stationary.distribution import StationaryDistribution

_SPARE_VECTORS = 4

Measurer: TypeAlias = Callable[[StationaryDistribution], Mapping[str, Estimate]]
"""Gives the measures that are wanted of a distribution. The solver runs until they meet the tolerance."""


class Stationary(Problem[StationaryDistribution]):
    """The stationary distribution of a finite chain. The solution is a ``StationaryDistribution``.

    Parameters
    ----------
    chain : Chain
        The chain.
    start : int, str or mapping, optional
        A state. A chain with several closed classes needs one, and the answer is the limiting distribution from there.
    **measures : callable or array
        Functions of the states. ``tol`` limits the relative error of their means or, if there are none, the total error
        of the probabilities.

    Raises
    ------
    InputError
        If ``chain`` is no Chain, or ``start`` is none of its states.

    Examples
    --------
    >>> import mc
    >>> mc.solve(mc.Stationary(mc.Chain.from_probabilities([[0.9, 0.1], [0.4, 0.6]]))).pi
    array([0.8, 0.2])
    """

    def __init__(self, chain: Chain, /, start: int | str | Mapping[str, int] | None = None, **measures: Value) -> None:
        if not isinstance(chain, Chain):
            raise InputError(f"Stationary takes a Chain, not a {type(chain).__name__}: use mc.build or Chain.from_...")
        self.chain, self.measures = chain, measures
        self.start = None if start is None else chain.index(start)

    def methods(self) -> Sequence[Method]:
        return SOLVERS

    def solve_with(self, solver: LinearSolver, tol: float) -> StationaryDistribution:
        with holding_measures(self.chain, len(self.measures)):
            return solve_stationary(self.chain, solver, tol, means_of(self.measures, self.chain), start=self.start)


def holding_measures(chain: Chain, count: int) -> AbstractContextManager[None]:
    """Set memory aside for the values of so many measures. A chain of bands may be smaller than they are."""
    memory.require(8 * (count + _SPARE_VECTORS) * chain.size, f"solving for {chain.size:,} states")
    return memory.holding(8 * count * chain.size)


def means_of(functions: Mapping[str, Value], chain: Chain) -> Measurer:
    values = {name: values_on(chain, function, f"measure {name!r}") for name, function in functions.items()}
    return lambda distribution: {name: distribution._mean(value, functions[name]) for name, value in values.items()}


def solve_stationary(
    chain: Chain,
    solver: LinearSolver,
    tol: float,
    measurer: Measurer,
    guess: Array | None = None,
    start: int | None = None,
    also: Goal | None = None,
) -> StationaryDistribution:
    """The distribution, solved until the measures meet ``tol`` and, if it is given, a further goal is met."""

    last: tuple[Array, StationaryDistribution] | None = None

    def distribution_of(pi: Array, noise: Array) -> StationaryDistribution:
        nonlocal last
        if last is None or last[0] is not noise:  # a solver's last look is mostly at its answer
            last, (own, own_noise) = None, (pi, noise)
            if pi.min() < 0:
                clip_negatives(own := pi.copy(), own_noise := noise.copy())
            distribution = StationaryDistribution(
                chain=chain, pi=own, noise=own_noise, diagnostics=Diagnostics(solver.name)
            )
            last = noise, replace(distribution, measures=measurer(distribution))
        return last[1]

    def goal(pi: Array, noise: Array) -> float:
        nonlocal last
        distribution = distribution_of(pi, noise)
        shortfall = max(distribution.worst_error / tol, also(distribution.pi, distribution.noise) if also else 0.0)
        last = last if shortfall <= 1 else None  # the solver goes on, and needs the memory
        return shortfall

    if (matrix := Subgenerator.of(chain)).is_irreducible(chain.is_reached):
        note_irreducible(chain)
        solved = solver.prepare(matrix).stationary(goal, guess)
    elif len(closed := chain.closed_classes()) == 1:
        solved = _on_class(chain, closed[0], solver, goal, guess)
    elif start is None:
        raise InputError(_not_unique(chain, closed))
    else:
        solved = _limit_from(start, chain, closed, solver, tol)
    name, choice = solved.solver, solved.choice
    diagnostics = Diagnostics(name, chain.size, solved.iterations, solved.residual, solver=name, choice=choice)
    return replace(distribution_of(solved.x, solved.error), diagnostics=diagnostics)


def _on_class(chain: Chain, members: Array, solver: LinearSolver, goal: Goal, guess: Array | None = None) -> Solved:
    def spread(values: Array) -> Array:
        everywhere = np.zeros(chain.size)
        everywhere[members] = values
        return everywhere

    matrix = Subgenerator.of(chain, spread(np.ones(len(members))) > 0)
    guess = guess[members] if guess is not None and guess[members].any() else None
    solved = solver.prepare(matrix).stationary(lambda pi, noise: goal(spread(pi), spread(noise)), guess)
    return replace(solved, x=spread(solved.x), error=spread(solved.error))


def _limit_from(start: int, chain: Chain, closed: list[Array], solver: LinearSolver, tol: float) -> Solved:
    """The distributions of the closed classes, each weighted by the probability of ending in it."""
    entries, uncertainties = np.eye(1, chain.size, start)[0], np.zeros(chain.size)
    transient, last = ~chain.is_recurrent, Solved(entries, uncertainties, solver.name)
    if transient[start]:
        last = solver.prepare(Subgenerator.of(chain, transient)).solve(entries[transient], "left", _closely(tol))
        entries, uncertainties = last.x @ chain.rates[transient], last.error @ chain.rates[transient]
    pi, noise = entries * chain.is_recurrent, uncertainties * chain.is_recurrent
    for members in closed:
        probability, uncertainty = pi[members].sum(), noise[members].sum()
        if len(members) > 1 and probability + uncertainty > 0:
            last = _on_class(chain, members, solver, _closely(tol))
            pi[members] = probability * last.x[members]
            noise[members] = (probability + uncertainty) * last.error[members] + uncertainty * last.x[members]
    return replace(last, x=pi, error=noise + 2 * EPSILON * pi)


def _closely(tol: float) -> Goal:
    """Several solves add their errors, and the measures are not known to any one of them."""
    return lambda x, error: max(in_total(tol / 1000)(x, error), everywhere(tol / 1000)(x, error))


def _not_unique(chain: Chain, closed: list[Array]) -> str:
    def listed(texts: list[str], count: int) -> str:
        return ", ".join(texts) + (f", ... ({count:,} in all)" if count > len(texts) else "")

    classes = [f"{{{listed([chain.label(int(state)) for state in c[:8]], len(c))}}}" for c in closed[:8]]
    return (
        f"the chain has {len(closed):,} closed classes, so it has no single stationary distribution: "
        f"{listed(classes, len(closed))}; give a start state to get the limit from there"
    )
