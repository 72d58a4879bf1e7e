"""A fixed time."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from mc.arrays import Array
from models import checks
from models.distributions.base import Distribution, Phases
from models.distributions.differences import from_lower_orders, mean_decay


@dataclass(frozen=True)
class Deterministic(Distribution):
    name = "deterministic"

    mean: float

    def __post_init__(self) -> None:
        checks.settle(self, mean=checks.nonnegative("mean", self.mean))

    def moment(self, order: int) -> float:
        return self.mean**order

    def lst(self, s: Any) -> Array:
        return np.exp(-self.mean * np.asarray(s))

    def _difference(self, nodes: Sequence[Array]) -> Array:
        if len(nodes) == 1:
            return self.lst(nodes[0])
        if not self.mean:
            return np.zeros_like(nodes[0])
        if len(nodes) > 2:
            return from_lower_orders(self._difference, nodes, lambda _: 2 / self.mean)
        a, b = nodes
        if a is b:
            return self.mean * self.lst(a)
        if not a.any():
            return self.mean * mean_decay(self.mean * b)
        swap = a.real > b.real
        return self.mean * self.lst(np.where(swap, b, a)) * mean_decay(self.mean * np.where(swap, a - b, b - a))

    @property
    def breakpoints(self) -> tuple[float, ...]:
        return (self.mean,) if self.mean else ()

    def scaled(self, factor: float) -> Distribution:
        return Deterministic(self.mean * factor)

    def phases(self) -> Phases | None:
        return None if self.mean else Phases(np.zeros(0), np.zeros((0, 0)), np.zeros(0), atom=1.0)
