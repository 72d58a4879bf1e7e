"""States that take no time, and where they lead."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property, reduce
from typing import Any

import numpy as np

from mc.arrays import Array, Sparse
from mc.bands import Bands, as_sparse, row_sums
from mc.building.index import StateIndex, index_of
from mc.building.runs.table import RunTable
from mc.errors import InputError
from mc.states import States, describe

_NEGLIGIBLE = 1e-300
_MOST_DOUBLINGS = 50


@dataclass(frozen=True)
class VanishingStates:
    """The vanishing states of a process. The chain itself holds only the others."""

    states: States
    stored: tuple[Sparse | Bands, Sparse | Bands, Sparse | Bands]
    """The three matrices below, as they were built."""

    @property
    def entering(self) -> Sparse:
        """The rate from each state of the chain straight into each vanishing state."""
        return as_sparse(self.stored[0])

    @property
    def moves(self) -> Sparse:
        """The probabilities of moving between vanishing states."""
        return as_sparse(self.stored[1])

    @property
    def settling(self) -> Sparse:
        """The probability that a vanishing state leads to each state of the chain."""
        return as_sparse(self.stored[2])

    @cached_property
    def index(self) -> StateIndex | RunTable:
        return index_of(self.states)

    def settling_from(self, state: int) -> Sparse:
        """One row of ``settling``."""
        return self.stored[2][np.array([state])]

    def visit_rates(self, pi: Array) -> Array:
        """The rate of visits to each vanishing state, if the states of the chain have these probabilities."""
        entering, moves, _ = self.stored
        return accumulate(moves.T, entering.T @ pi, self.states)

    def reward_rates(self, rewards: Array) -> Array:
        """The rate at which each state of the chain earns rewards that are paid on passing vanishing states."""
        entering, moves, _ = self.stored
        return entering @ accumulate(moves, rewards, self.states)


def pass_through(jumps: list[Any], lost: Any, instant: States) -> tuple[Any, Any, Any]:
    """For each vanishing state, the probabilities of each move, of the timed state that follows, of each exit."""
    weights = _row_sums(jumps)
    if not np.all(weights):
        stuck = describe(instant, int(np.argmin(weights)))
        raise InputError(f"state {stuck} is instant, but none of its instant events has a positive weight")
    settling, moves, blocked, lost = _rows_divided([*jumps, lost], weights)
    if moves.nnz:
        settling = accumulate(moves, settling, instant)
        blocked, lost = (accumulate(moves, gains, instant) if gains.nnz else gains for gains in (blocked, lost))
        settling, blocked = _rows_divided(
            [settling, blocked], _row_sums([settling, blocked])
        )  # undoes long loops' rounding
    return moves, settling, blocked + lost


def accumulate(moves: Sparse, gains: Any, states: States) -> Any:
    """(I - moves)^-1 gains, by repeated squaring: a few products if paths are short, and no subtraction."""
    for _ in range(_MOST_DOUBLINGS):
        if not moves.nnz:
            return gains
        gains = gains + moves @ gains
        moves = moves @ moves
        moves.sum_duplicates()
        moves.data[moves.data < _NEGLIGIBLE] = 0
        moves.eliminate_zeros()
    looping = describe(states, int(np.argmax(row_sums(moves))))
    raise InputError(f"time never passes from state {looping}: its instant events follow each other for ever")


def _row_sums(matrices: list[Any]) -> Array:
    return reduce(np.add, map(row_sums, [matrix for matrix in matrices if matrix.nnz] or matrices))


def _rows_divided(matrices: list[Any], divisors: Array) -> list[Any]:
    """A SciPy matrix is divided in place."""
    if (divisors == 1).all():
        return matrices
    for matrix in matrices:
        if matrix.nnz and not isinstance(matrix, Bands):
            matrix.data /= np.repeat(divisors, np.diff(matrix.indptr))
    return [matrix.rows_divided(divisors) if isinstance(matrix, Bands) else matrix for matrix in matrices]
