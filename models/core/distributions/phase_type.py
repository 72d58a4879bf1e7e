"""Phase-type times: the general form, the hyperexponential, and the two-moment fit."""

from __future__ import annotations

import math
from abc import abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from mc.arrays import Array
from mc.errors import InputError
from models.core import checks
from models.core.distributions.base import Distribution, Phases
from models.core.distributions.differences import in_blocks
from models.core.distributions.gamma import MOST_PHASES


class PhaseDistribution(Distribution):
    """A time whose moments and transform come from its phases."""

    @abstractmethod
    def phases(self) -> Phases: ...

    def moment(self, order: int) -> float:
        return math.factorial(order) * float(self._difference([np.zeros(())] * (order + 1))) if order else 1.0

    def lst(self, s: Any) -> Array:
        return self.lst_difference(s)

    def _difference(self, nodes: Sequence[Array]) -> Array:
        start, _, ends, atom = self._phases

        def resolvents(block: Sequence[Array]) -> Array:
            values = np.repeat(ends[:, None], len(block[0]), axis=1).astype(block[0].dtype)
            for node in block:
                values = self._resolve(node, values)
            return start @ values

        width = len(start) ** 2 if self._onward is None else min(len(start), 16)
        return in_blocks(resolvents, nodes, width) + (atom if len(nodes) == 1 else 0.0)

    def _resolve(self, s: Array, values: Array) -> Array:
        """(s I - T)^-1 values, with one column for each s."""
        _, moves, ends, _ = self._phases
        leaving = moves.sum(axis=1) + ends
        if self._onward is None:
            return _eliminated(moves, ends[:, None] + s, values)
        for phase in reversed(range(len(ends))):
            if len(later := self._onward[phase]):
                values[phase] += moves[phase, later] @ values[later]
            values[phase] /= s + leaving[phase]
        return values

    @cached_property
    def _phases(self) -> Phases:
        return self.phases()

    @cached_property
    def _onward(self) -> list[Array] | None:
        """The phases that can follow each one; None if some move leads back."""
        moves = self._phases.moves
        return None if np.tril(moves).any() else [np.flatnonzero(row) for row in moves]


def _eliminated(moves: Array, exits: Array, values: Array) -> Array:
    """Solve with a column of exit rates for each column of values, as GTH does: a fast loop must not swamp them."""
    rates = np.repeat(moves[:, :, None], exits.shape[1], axis=2).astype(exits.dtype)
    pivots = np.empty_like(exits)
    for k in reversed(range(len(moves))):
        pivots[k] = exits[k] + rates[k, :k].sum(axis=0)
        shares = rates[:k, k] / pivots[k]
        rates[:k, :k] += shares[:, None] * rates[k, :k]
        exits[:k] += shares * exits[k]
        values[:k] += shares * values[k]
    for k in range(len(moves)):
        values[k] = (values[k] + (rates[k, :k] * values[:k]).sum(axis=0)) / pivots[k]
    return values


@dataclass(frozen=True)
class PhaseType(PhaseDistribution):
    """The time until a finite Markov chain is absorbed.

    Parameters
    ----------
    alpha : sequence of float
        The probability of starting in each phase. What it lacks of 1 is the probability of a zero time.
    T : sequence of sequences of float
        The sub-generator among the phases.

    Examples
    --------
    >>> PhaseType(alpha=[1, 0], T=[[-2, 1], [0, -1]]).mean
    1.0
    """

    name = "phase-type"

    alpha: Sequence[float]
    T: Sequence[Sequence[float]]

    def __post_init__(self) -> None:
        alpha = checks.listed("alpha", self.alpha, checks.probability)
        rows = checks.listed("T", self.T, lambda _, row: checks.listed("each row of T", row, checks.number))
        if len(rows) != len(alpha) or any(len(row) != len(alpha) for row in rows):
            raise InputError(f"T must be {len(alpha)} by {len(alpha)}, as alpha has {len(alpha)} entries")
        if not 0 < sum(alpha) <= 1 + checks.SUM_TOLERANCE:
            raise InputError(f"alpha must sum to 1 (or less, for a probability of zero time), not {sum(alpha):g}")
        for i, row in enumerate(rows):
            if row[i] >= 0 or min(row[:i] + row[i + 1 :], default=0) < 0:
                raise InputError(f"row {i + 1} of T needs a negative diagonal entry and no other negative one")
            if math.fsum(row) > -row[i] * checks.SUM_TOLERANCE:
                raise InputError(f"row {i + 1} of T must sum to 0 or less, not {math.fsum(row):g}")
        checks.settle(self, alpha=alpha, T=rows)
        _, moves, ends, _ = self.phases()
        can_end = ends > 0
        for _ in rows:
            can_end |= (moves > 0) @ can_end
        if not can_end.all():
            raise InputError(f"the time never ends from phase {np.argmin(can_end) + 1} of T")

    @cached_property
    def mean(self) -> float:
        return self.moment(1)

    def scaled(self, factor: float) -> Distribution:
        return PhaseType(self.alpha, [[rate / factor for rate in row] for row in self.T])

    def phases(self) -> Phases:
        start, generator = np.array(self.alpha), np.array(self.T)
        ends = np.array([-math.fsum(row) for row in self.T])
        ends[ends < -generator.diagonal() * 1e-15] = 0  # rounding in a row that was meant to sum to 0
        moves, atom = generator - np.diag(generator.diagonal()), 1 - math.fsum(start)
        return (
            Phases(start, moves, ends, atom) if atom > checks.SUM_TOLERANCE else Phases(start / (1 - atom), moves, ends)
        )


@dataclass(frozen=True)
class Hyperexponential(PhaseDistribution):
    """A mixture of exponential distributions.

    Parameters
    ----------
    probs, means : sequence of float
        The probability and the mean of each branch.

    Examples
    --------
    >>> Hyperexponential(probs=[0.5, 0.5], means=[1, 3]).mean
    2.0
    """

    name = "hyperexponential"

    probs: Sequence[float]
    means: Sequence[float]

    def __post_init__(self) -> None:
        probs = checks.distribution("probs", self.probs)
        means = checks.listed("means", self.means, checks.positive)
        if len(probs) != len(means):
            raise InputError(f"probs has {len(probs)} entries and means has {len(means)}: give one mean for each")
        checks.settle(self, probs=probs, means=means)

    @cached_property
    def mean(self) -> float:
        return self.moment(1)

    def scaled(self, factor: float) -> Distribution:
        return Hyperexponential(self.probs, [mean * factor for mean in self.means])

    def phases(self) -> Phases:
        return Phases(
            np.array(self.probs) / sum(self.probs), np.zeros((len(self.probs),) * 2), 1 / np.array(self.means)
        )


@dataclass(frozen=True)
class Fit(PhaseDistribution):
    """The usual phase-type fit to two moments.

    Up to scv = 1 it mixes Erlang(k - 1) and Erlang(k) with one rate. Above 1 it is a hyperexponential whose two
    branches carry equal shares of the mean.

    Parameters
    ----------
    mean : float
        The mean time.
    scv : float
        The squared coefficient of variation, at least 0.001.

    Examples
    --------
    >>> round(Fit(mean=1, scv=4).moment(2), 12)
    5.0
    """

    name = "fit"

    mean: float
    scv: float

    def __post_init__(self) -> None:
        checks.settle(self, mean=checks.positive("mean", self.mean), scv=checks.positive("scv", self.scv))
        if self.scv * MOST_PHASES < 1:
            raise InputError(f"scv = {self.scv:g} needs more than {MOST_PHASES} phases: use a gamma time")

    def scaled(self, factor: float) -> Distribution:
        return Fit(self.mean * factor, self.scv)

    def phases(self) -> Phases:
        scv = self.scv
        if scv > 1:
            rare = 1 / ((scv + 1) * (1 + math.sqrt((scv - 1) / (scv + 1))))
            start = np.array([1 - rare, rare])
            return Phases(start, np.zeros((2, 2)), 2 * start / self.mean)
        k = math.ceil(1 / scv - 1e-12)
        short = (k * scv - math.sqrt(max(k * (1 + scv) - k * k * scv, 0))) / (1 + scv)
        short = short if short > 1e-12 else 0.0
        rate, unit = (k - short) / self.mean, np.eye(k + 1, k)
        return Phases((1 - short) * unit[0] + short * unit[1], rate * np.eye(k, k=1), rate * unit[k - 1])
