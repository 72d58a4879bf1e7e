"""A finite absorbing chain from its start. Every answer is a sum over the solutions of x A = b."""

from __future__ import annotations

import itertools
import math
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from mc.absorption.uniformisation import Uniformisation
from mc.absorption.walk import Walk, reached
from mc.adaptive.exits import Face
from mc.arrays import EPSILON, Array
from mc.building.vanishing import accumulate
from mc.errors import AccuracyError
from mc.linear.base import LinearSolver, Prepared, Solved, everywhere, in_total
from mc.linear.matrix import Subgenerator
from mc.matrices import without_diagonal
from mc.states import select

ROUNDING = 8 * EPSILON
_FINEST = 1e-14
_ROUGH = 1e-2


class Values(NamedTuple):
    """An array and the absolute error of each entry. A single value converts with ``float`` or ``complex``."""

    value: Array
    error: Array

    def __float__(self) -> float:
        return float(self.value)

    def __complex__(self) -> complex:
        return complex(self.value)


class Starts(NamedTuple):
    states: Array
    probabilities: Array
    counts: Array
    """The first value of each counter (a row) in each of these states."""


@dataclass(frozen=True)
class FarField:
    """What the rates beyond a truncation say of the paths that leave it."""

    escaping: float = 0.0
    """The share of them that never comes back, but for the share ``unsure``."""
    unsure: float = 1.0
    takes_forever: bool = False
    """Whether the mean time that they spend outside is infinite."""
    is_recurrent: bool = False
    """Whether all come back."""
    leading: tuple[Face, ...] = ()
    """The faces through which most of the unsure ones leave."""


@dataclass(eq=False)
class Solves:
    """The prepared matrix of a walk, which every start and every right-hand side shares."""

    walk: Walk
    solver: LinearSolver
    iterations: int = 0

    @cached_property
    def prepared(self) -> Prepared:
        return self.solver.prepare(self.walk.matrix)


@dataclass(eq=False)
class Passage:
    """Vectors here have an entry for every state of the chain."""

    solves: Solves
    starts: Starts
    accuracy: float
    last: Solved | None = None
    far: FarField = field(default_factory=FarField)
    _known: dict[Any, Values] = field(default_factory=dict)
    _rougher: dict[Any, Values] = field(default_factory=dict)

    @property
    def walk(self) -> Walk:
        return self.solves.walk

    def sharpen(self, factor: float) -> bool:
        """Solve this many times more accurately from now on. False if rounding forbids it."""
        if self.accuracy <= _FINEST:
            return False
        self.accuracy = max(self.accuracy / factor, _FINEST)
        self._rougher, self._known = self._rougher | self._known, {}
        return True

    @cached_property
    def is_reached(self) -> Array:
        return reached(self.walk.chain.rates, self.starts.states)

    @cached_property
    def traps(self) -> Array:
        """The traps that can be reached."""
        return np.flatnonzero(self.walk.is_trap & self.is_reached)

    @cached_property
    def is_cut(self) -> bool:
        return bool(self.walk.boundary_flux.any())

    @property
    def outflow(self) -> float:
        """The probability of leaving the truncation, on the safe side."""
        return float(sum(self.occupation()) @ self.walk.boundary_flux) if self.is_cut else 0.0

    @property
    def lost(self) -> float:
        """The probability of the paths whose fate is not known."""
        return self.outflow * self.far.unsure

    @property
    def is_certain(self) -> bool:
        """Whether all paths come to one and the same end, those that leave the truncation too."""
        return self.far.is_recurrent and len(self.walk.ends) == 1 and not len(self.traps)

    @cached_property
    def missing(self) -> Array:
        """About the time that each state lacks, since the paths that leave would come back where they left.

        They do so again and again. Behind a barrier that can outweigh all else, however rarely a path leaves.
        """
        walk, leaving = self.walk, sum(self.occupation()) * self.walk.boundary_flux
        if self.far.escaping or not leaving.sum():
            return np.zeros(len(leaving))
        times, error = self._solved(None, leaving / leaving.sum(), accuracy=_ROUGH)
        stopping = float((times - error).clip(min=0) @ (walk.chain.rates @ ~walk.is_transient))
        with np.errstate(over="ignore"):
            return ((times + error) * (leaving.sum() / max(stopping, 1e-300))).clip(max=1e200)

    def occupation(self, order: int = 0) -> Values:
        """The mean integral of t^order over the time in each transient state. Instant states get visits / rate."""
        if ("time", order) not in self._known:
            if order:
                b, uncertainty = (order * self.walk.clock * part for part in self.occupation(order - 1))
            else:
                b, uncertainty = self._entries(1.0), np.zeros(self.walk.chain.size)
            self._remember(("time", order), b, uncertainty)
        return self._known["time", order]

    def arrivals(self, orders: tuple[int, ...] = (), absolute: bool = False) -> Values:
        """For each end or trap, the mean of a product of powers of the counters on first coming there.

        With ``absolute``, every count is taken as positive.
        """
        walk, key = self.walk, ("counts", orders, absolute)
        if not any(orders):
            x, error = self.occupation()
            b, uncertainty = self._entries(1.0), np.zeros(walk.chain.size)
        else:
            b, uncertainty = self._inflow(orders, absolute)
            x, error = self._known[key] if key in self._known else self._remember(key, b, uncertainty)
        rates, stops = walk.chain.rates, ~walk.is_transient
        return Values(stops * (b + x @ rates), stops * (uncertainty + (error + ROUNDING * abs(x)) @ rates))

    def transform(self, s: complex, z: Array) -> Values:
        """For each end, the mean of exp(-s T) times the counters' factors z^count, on ending there."""
        walk = self.walk
        if s == 0 and (z == 1).all():
            return self.arrivals()
        factors = powers(z, walk.marks.counts)
        b, rates = self._entries(powers(z, self.starts.counts)), walk.chain.rates - walk.counted(1 - factors)
        x, error = self._solved(walk.discounted(s, factors), b) if walk.is_transient.any() else (0 * b, 0 * abs(b))
        return Values(b + x @ rates, (error + ROUNDING * abs(x)) @ walk.chain.rates)

    def from_each_state(self, gains: Array) -> Values:
        """The mean total of what the transient states gain per unit time."""
        transient, total = self.walk.is_transient, Values(np.zeros(len(gains)), np.zeros(len(gains)))
        if gains[transient].any():
            solved = self.solves.prepared.solve(gains[transient], "right", everywhere(self.accuracy))
            total.value[transient], total.error[transient] = solved.x, solved.error
        return total

    @cached_property
    def time(self) -> Uniformisation:
        """The distribution of the time to absorption."""
        walk, start = self.walk, self._entries(1.0)
        live = walk.is_transient & self.is_reached
        timed, instant = live & (walk.clock > 0), live & (walk.clock == 0)
        rates = walk.chain.rates
        stops = sparse.csr_array(np.column_stack([rates @ walk.is_end, rates @ walk.is_trap, walk.boundary_flux]))
        onward = sparse.hstack([rates[:, timed], stops], format="csr")
        moves, first = onward[timed], np.append(start[timed], [start @ walk.is_end, 0, 0])
        if instant.any():
            shares = sparse.diags_array(1 / (rates.sum(axis=1) + walk.boundary_flux)[instant], format="csr")
            states = select(walk.chain.states, np.flatnonzero(instant))
            settling = accumulate(shares @ rates[instant][:, instant], shares @ onward[instant], states)
            moves, first = moves + rates[timed][:, instant] @ settling, first + start[instant] @ settling
        ending, trapping, boundary_flux = moves[:, -3:].toarray().T
        return Uniformisation(
            Subgenerator(without_diagonal(moves[:, :-3].tocsr()), ending),
            first[:-3],
            atom=first[-3],
            uncertainty=first[-1],
            boundary_flux=boundary_flux,
            trapping=trapping + boundary_flux,
            discrete=walk.chain.discrete,
        )

    def _entries(self, factors: Any) -> Array:
        weights = self.starts.probabilities * factors
        entries = np.zeros(self.walk.chain.size, weights.dtype)
        np.add.at(entries, self.starts.states, weights)
        return entries

    def _inflow(self, orders: tuple[int, ...], absolute: bool) -> tuple[Array, Array]:
        """What the start and the lower moments feed into a moment, by the binomial theorem, and its error."""

        def product(counts: Array, exponents: Any) -> Array:
            return np.prod((abs(counts) if absolute else counts).astype(float) ** np.array(exponents)[:, None], axis=0)

        b = self._entries(product(self.starts.counts, orders))
        uncertainty = ROUNDING * abs(b)
        for lower in list(itertools.product(*(range(order + 1) for order in orders)))[:-1]:
            key = ("counts", lower, absolute) if any(lower) else ("time", 0)
            if key not in self._known:
                self.arrivals(lower, absolute)
            x, error = self._known[key]
            weights = math.prod(map(math.comb, orders, lower)) * product(
                self.walk.marks.counts, np.subtract(orders, lower)
            )
            b = b + x @ self.walk.counted(weights)
            uncertainty = uncertainty + (error + ROUNDING * abs(x)) @ self.walk.counted(abs(weights))
        return b, uncertainty

    def _remember(self, key: Any, b: Array, uncertainty: Array) -> Values:
        guess = self._rougher.pop(key, None)
        x, error = self._solved(None, b, None if guess is None else guess.value)
        self._known[key] = Values(x, error + sum(self._solved(None, uncertainty, accuracy=_ROUGH)))
        return self._known[key]

    def _solved(self, matrix: Subgenerator | None, b: Array, guess: Array | None = None, accuracy: float = 0) -> Values:
        """x A = b, for another matrix or (None) the walk's own."""
        transient = self.walk.is_transient
        x, error = np.zeros(len(b), np.result_type(b, float if matrix is None else matrix.dtype)), np.zeros(len(b))
        if not b[transient].any():
            return Values(x, error)
        prepared = self.solves.prepared if matrix is None else self.solves.solver.prepare(matrix)
        exits, accuracy = self.walk.matrix.exits, accuracy or self.accuracy
        close = in_total(accuracy)

        def goal(x: Array, error: Array) -> float:
            return max(close(x, error), float(error @ exits / (accuracy * np.abs(b).sum())))

        with np.errstate(over="ignore", invalid="ignore"):
            solved = prepared.solve(b[transient], "left", goal, None if guess is None else guess[transient])
        if not np.isfinite(solved.x).all():
            raise AccuracyError("the time to absorption is beyond the range of floating point")
        self.solves.iterations += solved.iterations
        self.last = self.last or solved
        x[transient], error[transient] = solved.x, solved.error
        return Values(x * self.is_reached, error * self.is_reached)


def powers(z: Array, exponents: Array) -> Array:
    """The product of z[k] ** exponents[k] over the rows k. z may have further axes, which come first."""
    return np.prod(z[..., None] ** exponents.reshape(len(z), *[1] * (z.ndim - 1), exponents.shape[1]), axis=0)
