"""The matrix of every linear solve: A = -Q, for a generator or a sub-generator Q."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Literal

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import dijkstra

from mc import threads
from mc.arrays import Array, Sparse
from mc.bands import Bands, RowRuns, as_sparse, expanded, row_runs, row_sums
from mc.building.ordering import MOST_STAGES
from mc.chain import Chain
from mc.compiled import compiled
from mc.compiled import unsigned as u
from mc.linear.sweeps import Sweeps
from mc.reach import all_soon_reach, reaches_all
from mc.states import LazyTable, ranges_of, stored_table

Side = Literal["left", "right"]
"""Left, x A = b: distributions and occupation times. Right, A x = b: hitting probabilities and rewards."""

_WEAK_RATE = 1e-4
_PLANAR_PHASES = 20
_LARGE, _SHORT_SIDES = 20_000, 0.02


@dataclass(frozen=True, eq=False)
class Subgenerator:
    """A = diag(rates 1 + exits) - rates, kept in its two parts so that no exit rate is found by subtraction.

    Either every state leads to an exit, or there are no exits and the chain is irreducible. Both parts may be complex,
    as for a transform.
    """

    stored_rates: Sparse | Bands
    """Off-diagonal, in CSR form or as bands."""
    exits: Array
    stored_coordinates: Array | LazyTable | None = None
    """A row for each coordinate. They guide the choice of solver, and its aggregation."""
    start: int = 0
    """A state that is likely, as far as is known."""
    single_well: bool = False

    @classmethod
    def of(cls, chain: Chain, kept: Array | None = None) -> Subgenerator:
        """The chain's matrix. With a mask, that of the states kept: the rates to the others become exits."""
        coordinates = None if chain.origin is None else stored_table(chain.states)
        single_well = chain.origin is not None and chain.origin.process.single_well
        matrix = cls(chain.stored_rates, np.zeros(chain.size), coordinates, chain.start, single_well)
        return matrix if kept is None or kept.all() else matrix.restricted(kept)

    @property
    def rates(self) -> Sparse:
        return as_sparse(self.stored_rates)

    @cached_property
    def coordinates(self) -> Array | None:
        table = self.stored_coordinates
        return table.table() if isinstance(table, LazyTable) else table

    def restricted(self, kept: Array) -> Subgenerator:
        rows = self.rates[kept]
        return replace(
            self,
            stored_rates=rows[:, kept],
            exits=self.exits[kept] + rows @ ~kept,
            stored_coordinates=None if self.coordinates is None else self.coordinates[:, kept],
            start=int(kept[: self.start].sum()) if kept[self.start] else 0,
        )

    def pinned(self, state: int) -> Subgenerator:
        """A generator with an exit added at one state, which makes it regular. Pin a likely state.

        For a right-hand side that the generator can reach, the solution is the one that is zero at that state.
        """
        exits = np.zeros(self.size)
        exits[state] = self.diagonal[state] or 1.0
        return replace(self, exits=exits, start=state)

    @property
    def size(self) -> int:
        return self.stored_rates.shape[0]

    @property
    def dtype(self) -> np.dtype:
        return np.result_type(self.stored_rates.dtype, self.exits.dtype)

    def bytes(self, per_rate: float, per_state: float) -> float:
        """The memory of a structure that takes so many bytes if the matrix is real."""
        return (per_rate * self.stored_rates.nnz + per_state * self.size) * self.dtype.itemsize / 8

    @cached_property
    def is_singular(self) -> bool:
        return not self.exits.any()

    @cached_property
    def rate_ratio(self) -> float:
        """The smallest rate over the largest."""
        sizes = np.abs(rates) if (rates := self.stored_rates.data).dtype.kind == "c" else rates
        return float(sizes.min() / largest) if (largest := sizes.max(initial=0)) else 1.0

    @property
    def has_weak_rates(self) -> bool:
        return self.rate_ratio < _WEAK_RATE

    @property
    def may_hide_errors(self) -> bool:
        """Whether the chain may be nearly decomposable, so that a small residual says little."""
        return not (self.is_singular and self.single_well) or self.has_weak_rates

    @cached_property
    def diagonal(self) -> Array:
        sums = row_sums(self.stored_rates)
        return sums if self.is_singular else sums + self.exits

    @cached_property
    def incoming(self) -> Sparse:
        """The transposed rates: row j holds the rates into state j."""
        return expanded(self.incoming_runs, self.size)

    @cached_property
    def incoming_runs(self) -> RowRuns:
        return row_runs(self.stored_rates.T)

    @cached_property
    def _outgoing_runs(self) -> RowRuns:
        return row_runs(self.stored_rates)

    @cached_property
    def sweeps(self) -> Sweeps:
        """From the left. They are kept here so that a solver can take them over from one that gave up."""
        return Sweeps(self.incoming_runs, self.diagonal, self.stages("left"))

    def is_irreducible(self, is_reached: bool = False) -> bool:
        """Two searches, at a fraction of the cost of finding the classes. One, if all ``is_reached`` from the start."""

        def meanwhile() -> bool:
            _ = self.diagonal
            return is_reached or reaches_all(row_runs(self.stored_rates), self.start)

        def all_return() -> bool:
            is_seen = self.lacks_an_order and all_soon_reach(self.rates, self.start)  # its sweeps need no transpose
            return is_seen or reaches_all(self.incoming_runs, self.start)

        return all(threads.together([all_return, meanwhile]))

    @cached_property
    def width(self) -> float:
        """About how many states a cut through the chain holds. The cost of elimination grows with its cube."""
        if self.stored_coordinates is not None:
            lows, highs = ranges_of(self.stored_coordinates)
            return self.size / min(int((highs.astype(np.int64) - lows).max()) + 1, self.size)
        distances = dijkstra(abs(self.rates), directed=False, indices=self.start, unweighted=True)
        return float(np.bincount(distances[np.isfinite(distances)].astype(int)).max())

    @property
    def is_planar(self) -> bool:
        """Whether a cut is not much larger than the longest side, as with two long coordinates and some phases."""
        return self.width**2 <= _PLANAR_PHASES * self.size

    @cached_property
    def lacks_an_order(self) -> bool:
        """Whether it is large, has many dimensions, and most of its states have a jump against the order of a sweep."""
        if isinstance(self.stored_rates, Bands) or self.size < _LARGE:
            return False
        rows = np.random.default_rng(0).integers(self.size, size=1000)
        jumps = self.rates[rows].tocoo()
        against = np.unique(jumps.row[jumps.col < rows[jumps.row] - 1])
        return len(against) > len(rows) / 2 and self.width >= _SHORT_SIDES * self.size

    def stages(self, side: Side) -> Array | None:
        """The rows at which the builder's stages begin, in the order in which this side sweeps them."""
        if (table := self.stored_coordinates) is None:
            return None
        changes = (
            table.changes(0) if isinstance(table, LazyTable) else np.flatnonzero(table[0, 1:] != table[0, :-1]) + 1
        )
        starts = np.append(0, changes if side == "left" else self.size - changes[::-1])
        return starts if len(starts) <= MOST_STAGES else starts[:1]

    def assembled(self) -> Sparse:
        return sparse.diags_array(self.diagonal) - self.rates

    def residual(self, x: Array, b: Array, side: Side) -> Array:
        """b - x A or b - A x. Its rounding is that of a change in the last digit of each rate, however stiff A is."""
        residual = np.array(b if self.is_singular else b - x * self.exits, dtype=np.result_type(x, b, self.dtype))
        if side == "right":
            _add_drift(*self._outgoing_runs, np.ascontiguousarray(x), residual)
        else:  # each form has one of its two directions at hand
            is_incoming = isinstance(self.stored_rates, Bands)
            runs = self.incoming_runs if is_incoming else self._outgoing_runs
            _add_net_inflow(*runs, is_incoming, np.ascontiguousarray(x), residual)
        return residual


@compiled
def _add_net_inflow(
    firsts: Array, starts: Array, columns: Array, rates: Array, is_incoming: bool, x: Array, total: Array
) -> None:
    """Each flow is rounded once, and then added and subtracted exactly, by Knuth's two-sum."""
    lost = np.zeros_like(total)
    for run in range(len(firsts) - 1):
        for k in range(u(firsts[run + 1] - firsts[run])):
            i = u(firsts[run]) + k
            own, own_lost = total[i], lost[i]
            for p in range(u(starts[run]), u(starts[run + 1])):
                j = u(columns[p]) + k
                flow = (-x[j] if is_incoming else x[i]) * rates[p]
                total[j], lost[j] = _two_sum(total[j], lost[j], flow)
                own, own_lost = _two_sum(own, own_lost, -flow)
            total[i], lost[i] = own, own_lost
    for i in range(len(x)):
        total[i] += lost[i]


@compiled
def _two_sum(total: float, lost: float, term: float) -> tuple[float, float]:
    rounded = total + term
    added = rounded - total
    return rounded, lost + ((total - (rounded - added)) + (term - added))


@compiled
def _add_drift(firsts: Array, starts: Array, columns: Array, rates: Array, x: Array, total: Array) -> None:
    for run in range(len(firsts) - 1):
        for k in range(u(firsts[run + 1] - firsts[run])):
            i = u(firsts[run]) + k
            drift = total[i]
            for p in range(u(starts[run]), u(starts[run + 1])):
                drift += rates[p] * (x[u(columns[p]) + k] - x[i])
            total[i] = drift
