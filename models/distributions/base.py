"""What every distribution of a time offers."""

from __future__ import annotations

import math
from abc import ABC, abstractmethod
from collections.abc import Sequence
from typing import TYPE_CHECKING, Any, ClassVar, NamedTuple

import numpy as np

from mc.arrays import Array


class Phases(NamedTuple):
    """A phase-type representation, with no diagonal to subtract from."""

    start: Array
    """The chance to begin in each phase."""
    moves: Array
    """The rates between phases."""
    ends: Array
    """The rate at which the time ends from each phase."""
    atom: float = 0.0
    """The chance that the time is zero."""


class Distribution(ABC):
    """The law of a time. The constructor's parameters are the keys of the model file."""

    name: ClassVar[str]

    if TYPE_CHECKING:  # a field in some families and a property in others

        @property
        def mean(self) -> float: ...

    @abstractmethod
    def moment(self, order: int) -> float:
        """E[X^order], which may be infinite."""

    @abstractmethod
    def lst(self, s: Any) -> Array:
        """E[exp(-s X)] at an array of complex points with Re s >= 0."""

    @abstractmethod
    def scaled(self, factor: float) -> Distribution:
        """The law of factor * X."""

    def lst_difference(self, *nodes: Any) -> Array:
        """(-1)^n times the divided difference of the transform at n + 1 nodes, which may coincide.

        At (0, s) it is (1 - lst(s)) / s, at (s, s) minus the derivative, and at n + 1 zeros E[X^n] / n!. None of
        these loses digits as the nodes approach each other.
        """
        kind = np.result_type(float, *(np.asarray(node) for node in nodes))
        points, order = np.broadcast_arrays(*(np.asarray(node, kind) for node in nodes)), len(nodes) - 1
        if not any(point.any() for point in points):
            return np.full(points[0].shape, self.moment(order) / math.factorial(order), kind)
        return self._difference(points)

    def _difference(self, nodes: Sequence[Array]) -> Array:
        """The same, at arrays of one shape and type."""
        raise NotImplementedError(f"{type(self).__name__} has no divided differences of its transform")

    @property
    def breakpoints(self) -> tuple[float, ...]:
        """The positive times at which the cdf jumps or has a corner."""
        return ()

    def phases(self) -> Phases | None:
        """The phase-type representation; None if there is none."""
        return None

    @property
    def is_exponential(self) -> bool:
        phases = self.phases()
        return phases is not None and len(phases.start) == 1 and phases.atom == 0
