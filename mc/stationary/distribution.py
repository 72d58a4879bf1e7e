"""A stationary distribution that knows its error."""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np

from mc.adaptive.extrapolation import TruncationErrorEstimate
from mc.adaptive.look import SAFETY, Look
from mc.adaptive.profile import NEGLIGIBLE
from mc.arrays import EPSILON, Array, frozen
from mc.chain import Chain, values_on
from mc.compiled import reordered
from mc.errors import InputError, look_up
from mc.estimate import Estimate, Kind
from mc.solution import Solution
from mc.states import Value, names_of

_LARGEST_TABLE = 10**8
_BLOCK = 128
_TYPICAL_SHARE = 0.1


@dataclass(frozen=True, kw_only=True, eq=False)
class StationaryDistribution(Solution):
    """The solution of ``Stationary`` and of ``Means``. The measures asked for are its items.

    Attributes
    ----------
    chain : Chain
        The finite chain that was solved.
    pi, errors : ndarray
        The probability of each of its states, and the absolute error of each.
    measures : mapping
        The means that were asked for, by name.

    Examples
    --------
    >>> import mc
    >>> queue = mc.Process({"n": 0}, [mc.Event(0.5, {"n": +1}), mc.Event(1.0, {"n": -1}, when=lambda s: s.n > 0)])
    >>> solution = mc.solve(mc.Means(queue, length=lambda s: s.n), tol=1e-9)
    >>> round(solution["length"].value, 6), round(solution.variance(lambda s: s.n).value, 6)
    (1.0, 2.0)
    """

    chain: Chain
    pi: Array
    noise: Array
    """An error of either sign in each probability."""
    extrapolation: TruncationErrorEstimate | None = None
    """The truncation's error, as a smaller truncation shows it."""
    outside: float = 0.0
    """The probability that the truncation left out or misplaced; infinite while nothing is known of it."""
    strayed: float = 0.0
    """The part of that which may have ended in a closed class that was never seen."""
    look: Look | None = field(default=None, repr=False)
    """What lies beyond the truncation."""
    kind: Kind = "truncated"
    measures: Mapping[str, Estimate] = field(default_factory=dict)
    notes: tuple[str, ...] = ()
    _unseen: list[bool] | None = None
    """A list to which each mean whose function is the same in every state adds whether it differs outside."""

    def __post_init__(self) -> None:
        object.__setattr__(self, "pi", frozen(self.pi))

    def __getitem__(self, name: str) -> Estimate:
        return look_up(self.measures, name, "measure")

    @cached_property
    def errors(self) -> Array:
        """The absolute error of each probability."""
        return frozen(self.noise + self.outside if self.extrapolation or self.strayed or self.look else self.noise)

    @property
    def worst_error(self) -> float:
        if self.measures:
            return max(estimate.relative_error for estimate in self.measures.values())
        return float(self.noise.sum()) + self.outside

    def mean(self, function: Value) -> Estimate:
        """The mean of a function of the states. A condition gives its probability."""
        return self._mean(values_on(self.chain, function), function)

    def variance(self, function: Value) -> Estimate:
        """The variance of a function of the states."""
        values = self.chain.values(function)
        mean = self._mean(values, function)
        squares = (lambda states: (function(states) * 1.0 - mean.value) ** 2) if callable(function) else 0.0
        return self._mean((values - mean.value) ** 2, squares) + Estimate(0.0, (mean.error or 0.0) ** 2, self.kind)

    def _mean(self, values: Array, function: Value) -> Estimate:
        """``values`` are those of the function in the chain's states."""
        if values.dtype.kind == "c":
            raise InputError("a measure must be real: take its real and imaginary parts as two measures")
        values = frozen(np.ascontiguousarray(values))
        mean, magnitude = _block_sums(self.pi, values).sum(axis=1).tolist()
        # The probabilities sum to 1, so their errors sum to 0, and count by the distance from the mean.
        error = _weighted_distance(frozen(self.noise), values, mean) + 16 * EPSILON * magnitude
        if self.extrapolation or self.look or self.strayed or self.outside:
            error += self._truncation_error(values, function, mean)
        if abs(mean) <= error < magnitude and values.min() < 0 < values.max():  # its terms seem to cancel
            return Estimate(0.0, error + abs(mean), self.kind)
        return Estimate(mean, error, self.kind)

    def _truncation_error(self, values: Array, function: Value, mean: float) -> float:
        lowest, highest = float(values.min()), float(values.max())
        truncation = 0.0
        if self.extrapolation:
            truncation = self.extrapolation.of(values, mean)
            if self.look and (rare := self.extrapolation.rare.error_of(values, mean)) > truncation:
                truncation, self.look.needs_every_face = rare, True
        if self.look:
            centre = lowest if lowest == highest else mean
            beyond = self._beyond(self.look, function, centre, max(highest - mean, mean - lowest))
            is_known = self.look.is_exact and callable(function)
            truncation = beyond if is_known else max(truncation, beyond) if self.extrapolation else truncation + beyond
            if lowest == highest == 0 and self._unseen is not None:
                self._unseen.append(beyond > math.exp(NEGLIGIBLE) if callable(function) else self.look.note_barriers())
        if self.strayed:
            truncation += self.strayed * max(highest - mean, mean - lowest, 1.0)
        if self.outside and lowest == highest:  # whatever the function measures lies beyond the truncation
            truncation += self.outside * max(abs(mean), 1.0)
        return truncation

    def _beyond(self, look: Look, function: Value, centre: float, spread: float) -> float:
        """The error that the states outside cause. An array has no values there, so it counts with its range."""
        if callable(function):
            return SAFETY * look.sum_of(function, centre, abs(centre))
        return SAFETY * look.mass * spread * (2 if look.has_mode or look.is_exact else _TYPICAL_SHARE)

    def marginal(self, *names: str) -> tuple[Array, Array]:
        """The joint probabilities of some coordinates, in an array indexed by their values, and the error of each."""
        columns = [self.chain.states[name] for name in names]
        if not columns or min(column.min() for column in columns) < 0:
            raise InputError("marginal needs one or more coordinates that are never negative")
        shape = [int(column.max()) + 1 for column in columns]
        if (cells := np.prod(shape, dtype=float)) > _LARGEST_TABLE:
            raise InputError(f"a table of {cells:.3g} cells is past the limit: ask for fewer coordinates")
        places = np.ravel_multi_index(columns, shape)
        probabilities, errors = (np.bincount(places, part, int(cells)).reshape(shape) for part in (self.pi, self.noise))
        return probabilities, errors + self.outside

    def records(self) -> list[dict[str, Any]]:
        if self.measures:
            return [{"measure": name, **estimate.as_dict()} for name, estimate in self.measures.items()]
        columns: dict[str, Any] = {name: self.chain.states[name].tolist() for name in names_of(self.chain.states)}
        columns |= {"label": self.chain.labels} if self.chain.labels else {}
        columns |= {"probability": self.pi.tolist(), "error": self.errors.tolist()}
        return [dict(zip(columns, row, strict=True)) for row in zip(*columns.values(), strict=True)]


def carried_over(distribution: StationaryDistribution, chain: Chain) -> Array:
    """A distribution's probabilities on another truncation of the same process; 0 in the states that it lacks."""
    if chain.size < distribution.chain.size:
        places = distribution.chain.find(chain.states)
        return np.where(places >= 0, distribution.pi[places], 0.0)
    places, pi = chain.find(distribution.chain.states), np.zeros(chain.size)
    pi[places[places >= 0]] = distribution.pi[places >= 0]
    return pi


@reordered
def _block_sums(pi: Array, values: Array) -> Array:
    """Of the terms and of their sizes. Short blocks round as little as NumPy's pairwise sum does."""
    sums = np.empty((2, (len(pi) + _BLOCK - 1) // _BLOCK))
    for block in range(sums.shape[1]):
        total = size = 0.0
        for i in range(np.uint64(block * _BLOCK), np.uint64(min(block * _BLOCK + _BLOCK, len(pi)))):
            total, size = total + pi[i] * values[i], size + abs(pi[i] * values[i])
        sums[0, block], sums[1, block] = total, size
    return sums


@reordered
def _weighted_distance(weights: Array, values: Array, centre: float) -> float:
    total = 0.0
    for i in range(len(weights)):
        total += weights[i] * abs(values[i] - centre)
    return total
