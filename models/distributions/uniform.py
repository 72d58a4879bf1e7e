"""A time that is uniform on an interval."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np

from mc.arrays import Array
from mc.errors import InputError
from models import checks
from models.distributions.base import Distribution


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
        x = np.asarray(s) * (self.high - self.low)
        return np.exp(-self.low * np.asarray(s)) * np.where(x == 0, 1, -np.expm1(-x) / np.where(x == 0, 1, x))

    def scaled(self, factor: float) -> Distribution:
        return Uniform(self.low * factor, self.high * factor)
