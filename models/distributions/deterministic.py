"""A fixed time."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np

from mc.arrays import Array
from models import checks
from models.distributions.base import Distribution, Phases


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

    def scaled(self, factor: float) -> Distribution:
        return Deterministic(self.mean * factor)

    def phases(self) -> Phases | None:
        return None if self.mean else Phases(np.zeros(0), np.zeros((0, 0)), np.zeros(0), atom=1.0)
