"""The ergodic classes of a chain, and solves with its generator.

The generator is singular once for each closed class. An exit at one likely state of each, its pin, makes it regular,
and that one prepared matrix gives the distributions of the classes, the probabilities of ending in them and the
deviation matrix.
"""

from __future__ import annotations

import contextlib
from dataclasses import replace

import numpy as np
from scipy import sparse

from mc.arrays import EPSILON, Array, Sparse
from mc.chain import Chain
from mc.deviation.reversible import CholeskyFactor, balancing_logs
from mc.errors import AccuracyError
from mc.linear import Auto
from mc.linear.base import Goal, LinearSolver, Prepared, Solved, everywhere, in_total
from mc.linear.direct import Factored
from mc.linear.gth import GTHFactors
from mc.linear.matrix import Side, Subgenerator
from mc.matrices import row_numbers
from mc.states import table_of
from mc.stationary.finite import solve_stationary

_SMALL_BLOCK = 150
_CHOLESKY_WIDTHS = (60, 1000)
_LEAST_PIN = 1e-2
"""A pin must be this likely beside the likeliest state of its class, or the solves lose digits."""
_ROUGH = 1e-3


class ErgodicClasses:
    """The closed classes, numbered as their first states are. The states outside them are transient.

    ``tol`` is the accuracy of the distributions, and of a solve for which none is given; a direct solver ignores it.
    ``guess`` is the stationary distribution, if something near it is known.
    """

    def __init__(self, chain: Chain, solver: LinearSolver, tol: float, guess: Array | None = None) -> None:
        self.chain, self.tol, self._solver = chain, tol, solver
        self.recurrent = np.flatnonzero(chain.is_recurrent)
        _, firsts, numbers = np.unique(chain.class_numbers[self.recurrent], return_index=True, return_inverse=True)
        self.count, self.firsts = len(firsts), self.recurrent[np.sort(firsts)]
        self.numbers = np.argsort(np.argsort(firsts))[numbers]
        """The class of each recurrent state."""
        self.has_transients = len(self.recurrent) < chain.size
        self.membership = sparse.csr_array(
            (np.ones(len(self.recurrent)), (self.recurrent, self.numbers)), (chain.size, self.count)
        )
        self._logs = balancing_logs(chain.rates) if chain.class_numbers.max() == 0 else None
        if guess is None and self.count == 1:
            guess = self._rough_distribution()
        self.solved = self._distributions(self.firsts if guess is None else self.largest(guess), guess)
        """The distribution of each class, on its own states, and zero on the transient ones."""
        if (self.solved.x[self.pins] < _LEAST_PIN * self.solved.x[likeliest := self.largest(self.solved.x)]).any():
            self.solved = self._distributions(likeliest, None)
        self.laws: Sparse = (sparse.diags_array(self.solved.x) @ self.membership).T.tocsr()
        """A row for each class."""

    def solve(self, b: Array, side: Side, tol: float | None = None, also: Goal | None = None) -> Solved:
        """With minus the generator, pinned. ``also`` is a further goal, which must not depend on the scale of x."""
        scale = np.abs(b).max()
        if not scale:
            return Solved(np.zeros(len(b)), np.zeros(len(b)), "")
        goals = [(in_total if side == "left" else everywhere)(tol or self.tol), *filter(None, [also])]
        solved = self._prepared.solve(b / scale, side, lambda x, error: max(goal(x, error) for goal in goals))
        return replace(solved, x=scale * solved.x, error=scale * solved.error)

    def substitute(self, b: Array, side: Side, tol: float | None = None) -> Array:
        """As ``solve``, without the work of finding the error, for a caller who measures that itself."""
        prepared = self._prepared
        return prepared.substitute(b, side) if isinstance(prepared, Factored) else self.solve(b, side, tol).x

    def endings(self, x: Array, tol: float | None = None) -> Array:
        """How much of a measure on the states ends in each class."""
        if self.count == 1:
            return x.sum(keepdims=True)
        totals = x @ self.membership
        if self.has_transients:
            totals += (self.substitute(x * ~self.chain.is_recurrent, "left", tol) * self.exits)[self.pins]
        return totals

    def expected(self, values: Array, tol: float | None = None) -> Array:
        """From each state, the mean value of the class in which the chain ends."""
        if self.count == 1:
            return np.full(self.chain.size, values[0])
        known = self.membership @ values
        if not self.has_transients:
            return known
        return np.where(self.chain.is_recurrent, known, self.substitute(known * self.exits, "right", tol))

    def deviation_left(self, x: Array, tol: float | None = None) -> Array:
        times = self.substitute(x - self.endings(x, tol) @ self.laws, "left", tol)
        return times - self.endings(times, tol) @ self.laws

    def deviation_right(self, f: Array, tol: float | None = None) -> Array:
        gains = self.substitute(f - self.expected(self.laws @ f, tol), "right", tol)
        return gains - self.expected(self.laws @ gains, tol)

    def largest(self, weights: Array) -> Array:
        """The state of each class with the largest weight."""
        order = np.lexsort((-weights[self.recurrent], self.numbers))
        return self.recurrent[order[np.searchsorted(self.numbers[order], np.arange(self.count))]]

    def _rough_distribution(self) -> Array | None:
        """Enough of the distribution to show where to pin."""
        if self._logs is not None:
            return np.exp(self._logs)
        if len(self.recurrent) == 1:
            return None
        solver = Auto() if isinstance(self._solver, Auto) else self._solver
        return solve_stationary(self.chain, solver, _ROUGH, lambda _: {}).pi

    def _distributions(self, pins: Array, guess: Array | None) -> Solved:
        matrix = Subgenerator.of(self.chain)
        self.pins, self.exits = pins, np.zeros(matrix.size)
        self.exits[pins] = np.where(matrix.diagonal[pins] > 0, matrix.diagonal[pins], 1.0)
        coordinates = table_of(self.chain.states)
        coordinates_if_any = coordinates if len(coordinates) > 1 else matrix.coordinates
        self._prepared = self._prepare(
            replace(matrix, exits=self.exits, start=int(pins[0]), stored_coordinates=coordinates_if_any)
        )
        if guess is not None:
            guess = guess * (self.membership @ (1 / guess[pins]))
        solved = self._prepared.solve(self.exits, "left", in_total(self.tol), guess)
        weights, errors = solved.x.clip(min=0), solved.error
        scales = self.membership @ (1 / (weights @ self.membership))
        laws, errors = weights * scales, errors * scales
        errors += laws * (self.membership @ (errors @ self.membership) + 4 * EPSILON)
        return replace(solved, x=laws, error=errors)

    def _prepare(self, matrix: Subgenerator) -> Prepared:
        """The automatic choice also knows two shapes that no stationary solve meets."""
        if isinstance(self._solver, Auto):
            if (
                np.bincount(self.chain.class_numbers).max() <= _SMALL_BLOCK
                and (order := self._flow_order()) is not None
            ):
                return GTHFactors(matrix, order)
            if self._logs is not None and _CHOLESKY_WIDTHS[0] <= matrix.width <= _CHOLESKY_WIDTHS[1]:
                with contextlib.suppress(ImportError, AccuracyError):
                    return CholeskyFactor(matrix, self._logs)
        return self._solver.prepare(matrix)

    def _flow_order(self) -> Array | None:
        """The states class by class, so that no jump leads to an earlier class: elimination then has little fill."""
        numbers, rates = self.chain.class_numbers, self.chain.rates
        is_downhill = (numbers[row_numbers(rates)] >= numbers[rates.indices]).all()  # SciPy does not promise it
        return np.argsort(-numbers, kind="stable") if is_downhill else None
