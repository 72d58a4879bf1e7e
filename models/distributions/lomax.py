"""A heavy-tailed time, with P(X > x) = (1 + x / scale)^-shape."""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from mc.arrays import Array
from mc.errors import InputError
from models import checks
from models.distributions.base import Distribution


@dataclass(frozen=True)
class Lomax(Distribution):
    name = "lomax"

    shape: float
    scale: float

    def __post_init__(self) -> None:
        checks.settle(self, shape=checks.positive("shape", self.shape), scale=checks.positive("scale", self.scale))
        if self.shape <= 1:
            raise InputError(f"shape must be above 1, or the mean is infinite; it is {self.shape:g}")

    @property
    def mean(self) -> float:
        return self.moment(1)

    def moment(self, order: int) -> float:
        if order >= self.shape:
            return math.inf
        return math.prod(j * self.scale / (self.shape - j) for j in range(1, order + 1))

    def lst(self, s: Any) -> Array:
        # X is exponential with a Gamma(shape) rate; the trapezoid rule in the log of that rate converges geometrically.
        step = 0.2 / math.sqrt(self.shape)
        logs = np.arange(-40 / self.shape - 1, 4, step) + math.log(self.shape)
        rates = np.exp(logs)
        weights = np.exp(self.shape * logs - rates - math.lgamma(self.shape))
        return (rates / (rates + self.scale * np.asarray(s)[..., None])) @ (weights / weights.sum())

    def scaled(self, factor: float) -> Distribution:
        return Lomax(self.shape, self.scale * factor)
