"""Gamma times, with the Erlang and the exponential as their phase-type members."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from mc.arrays import Array
from mc.errors import InputError
from models import checks
from models.distributions.base import Distribution, Phases

MOST_PHASES = 1000


@dataclass(frozen=True)
class Gamma(Distribution):
    name = "gamma"

    shape: float
    mean: float

    def __post_init__(self) -> None:
        checks.settle(self, shape=checks.positive("shape", self.shape), mean=checks.positive("mean", self.mean))

    @property
    def rate(self) -> float:
        return self.shape / self.mean

    def moment(self, order: int) -> float:
        return math.prod((self.shape + j) / self.rate for j in range(order))

    def lst(self, s: Any) -> Array:
        return (1 + np.asarray(s) / self.rate) ** -self.shape

    def scaled(self, factor: float) -> Distribution:
        return replace(self, mean=self.mean * factor)

    def phases(self) -> Phases | None:
        k = int(self.shape)
        if k != self.shape or k > MOST_PHASES:
            return None
        return Phases(np.eye(1, k)[0], self.rate * np.eye(k, k=1), self.rate * np.eye(1, k, k - 1)[0])


class Erlang(Gamma):
    name = "erlang"

    def __init__(self, k: int, mean: float) -> None:
        if checks.count("k", k) > MOST_PHASES:
            raise InputError(f"k = {k} is past the limit of {MOST_PHASES} phases: use a gamma or deterministic time")
        super().__init__(k, mean)

    @property
    def k(self) -> int:
        return int(self.shape)

    def scaled(self, factor: float) -> Distribution:
        return Erlang(self.k, self.mean * factor)

    def __repr__(self) -> str:
        return f"Erlang(k={self.k}, mean={self.mean})"


class Exponential(Gamma):
    name = "exponential"

    def __init__(self, mean: float | None = None, rate: float | None = None) -> None:
        if (mean is None) == (rate is None):
            raise InputError("an exponential time takes one of mean and rate")
        super().__init__(1, 1 / checks.positive("rate", rate) if mean is None else mean)

    def scaled(self, factor: float) -> Distribution:
        return Exponential(self.mean * factor)

    def __repr__(self) -> str:
        return f"Exponential(mean={self.mean})"
