"""A time that is uniform on an interval."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from mc.arrays import Array
from mc.errors import InputError
from models import checks
from models.distributions.base import Distribution
from models.distributions.differences import from_lower_orders, mean_decay


@dataclass(frozen=True)
class Uniform(Distribution):
    name = "uniform"

    low: float
    high: float

    def __post_init__(self) -> None:
        checks.settle(self, low=checks.nonnegative("low", self.low), high=checks.positive("high", self.high))
        if self.low >= self.high:
            raise InputError(f"low ({self.low:g}) must be below high ({self.high:g})")

    @property
    def mean(self) -> float:
        return (self.low + self.high) / 2

    def moment(self, order: int) -> float:
        return sum(self.low**j * self.high ** (order - j) for j in range(order + 1)) / (order + 1)

    def lst(self, s: Any) -> Array:
        return np.exp(-self.low * np.asarray(s)) * mean_decay((self.high - self.low) * np.asarray(s))

    def _difference(self, nodes: Sequence[Array]) -> Array:
        if len(nodes) == 1:
            return self.lst(nodes[0])
        return from_lower_orders(self._difference, nodes, lambda _: 2 / self.high)

    @property
    def breakpoints(self) -> tuple[float, ...]:
        return (self.low, self.high) if self.low else (self.high,)

    def scaled(self, factor: float) -> Distribution:
        return Uniform(self.low * factor, self.high * factor)
