"""The distribution of a time or a count, known through its transform."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from mc.arrays import Array
from mc.errors import InputError
from mc.estimate import Estimate
from models.core import checks
from models.methods.transform.divided_differences import DividedDifferences
from models.methods.transform.inversion import FourierSeries, coefficients
from models.methods.transform.quantile import quantile
from models.methods.transform.smoothness import COINCIDENT, CdfSmoothness

_INFINITE, _NEGLIGIBLE = 1e32, 1e-45
"""In natural units, only the stand-ins for an infinite moment and for a zero time give moments beyond these."""
_WORK = 2e7  # visits times points, for one inversion
_SLACK = 1e-12


@dataclass(frozen=True)
class Numerics:
    """What a model's formulas are like to compute with."""

    unit: float
    """A typical time."""
    precision: float
    """The relative error of a moment."""
    cost: float
    """The visits to step through for one value of a transform."""

    @property
    def most_points(self) -> int:
        return int(min(max(_WORK / self.cost, 512), 2**17))


class TransformedVariable:
    """``formula`` is the transform, in s or in 1 - z. ``series`` gives its expansion, if there is a faster way."""

    def __init__(
        self,
        formula: Callable[[DividedDifferences], DividedDifferences],
        numerics: Numerics,
        series: Callable[[int], DividedDifferences] | None = None,
    ) -> None:
        self._formula, self._numerics, self._series = formula, numerics, series
        self._coefficients = np.ones(1)

    @property
    def mean(self) -> Estimate:
        return self._moment(1)

    @property
    def std(self) -> Estimate:
        second, mean = self._second_moment(), self.mean
        if math.inf in (second.value, mean.value):
            return Estimate(math.inf, 0.0)
        return (second - mean * mean).sqrt()

    def on(self, x: DividedDifferences) -> DividedDifferences:
        """The formula at points, or at a series that vanishes at zero."""
        if x.size == 1:
            return self._formula(x)
        total = x.zeros()
        for coefficient in self._taylor(x.size - 1)[x.size - 1 :: -1]:
            total = total * x + coefficient
        return total

    def _values(self, x: Array) -> Array:
        x = np.asarray(x) * 1.0
        return self._formula(DividedDifferences.variable(x.ravel())).highest.reshape(x.shape)

    def _taylor(self, order: int) -> Array:
        if order >= len(self._coefficients):
            table = self._series(order) if self._series else self._formula(DividedDifferences.series(order))
            self._coefficients = table.entries[0]
        return self._coefficients

    def _moment(self, order: int) -> Estimate:
        value = abs(self._taylor(order)[order]) * math.factorial(order)
        if value > _INFINITE * self._unit**order:
            return Estimate(math.inf, 0.0)
        value = value if value > _NEGLIGIBLE * self._unit**order else 0.0
        return Estimate(value, order * self._numerics.precision * value)

    def _second_moment(self) -> Estimate:
        return self._moment(2)

    @property
    def _unit(self) -> float:
        return 1.0


class TimeTransform(TransformedVariable):
    """The distribution of a time X. Called with s, it gives E[exp(-s X)].

    ``parts`` are two distributions with their weights, if it is their mixture and the second lies on a lattice.
    """

    def __init__(
        self,
        formula: Callable[[DividedDifferences], DividedDifferences],
        numerics: Numerics,
        smoothness: CdfSmoothness,
        series: Callable[[int], DividedDifferences] | None = None,
        parts: Sequence[tuple[float, TimeTransform]] = (),
    ) -> None:
        super().__init__(formula, numerics, series)
        self._smoothness, self._parts = smoothness, parts
        self._fourier: list[FourierSeries] = []
        self._lattice_tail = np.zeros(0), np.zeros(0)

    def __call__(self, s: Any) -> Array:
        if not (np.isfinite(s) & (np.real(s) >= 0)).all():
            raise InputError("a Laplace-Stieltjes transform needs finite arguments whose real part is 0 or more")
        return self._values(s)[()]

    def cdf(self, t: float, tol: float = 1e-6) -> Estimate:
        """P(X <= t), to the absolute error ``tol`` if that is within reach. The error stated holds either way."""
        t, tol = checks.nonnegative("t", t), checks.positive("tol", tol)
        return self._cdf(t, tol, lambda found: (found.error or 0.0) <= tol)

    def quantile(self, level: float, tol: float = 1e-6) -> Estimate:
        """The least t with P(X <= t) >= level, to the relative error ``tol`` if that is within reach."""
        if not 0 < checks.number("a quantile", level) < 1:
            raise InputError(f"a quantile must lie strictly between 0 and 1, not {level!r}")
        return quantile(self._cdf, level, self._scale, checks.positive("tol", tol))

    def _cdf(self, t: float, tol: float, enough: Callable[[Estimate], bool]) -> Estimate:
        """Prepared for the error ``tol``, but stopping at the first estimate that is good enough."""

        def from_tail(tail: Estimate) -> Estimate:
            return Estimate(min(max(1 - tail.value, 0.0), 1.0), (tail.error or 0.0) + self._numerics.precision)

        def is_enough(tail: Estimate) -> bool:
            return enough(from_tail(tail)) or (tail.error or 0.0) < self._numerics.precision / 10

        return from_tail(self._tail(t, tol, is_enough))

    def _tail(self, t: float, tol: float, enough: Callable[[Estimate], bool]) -> Estimate:
        if self._parts:
            (weight, distribution), (rest, lattice) = self._parts
            known = rest * lattice._tail(t, tol, enough)
            return known + weight * distribution._tail(t, tol, lambda tail: enough(known + weight * tail))
        step = self._smoothness.lattice
        if t < _NEGLIGIBLE * self._unit:
            return 1 - self._atom()
        if step and t / step < self._numerics.most_points / 4:
            return self._on_lattice(math.floor(t / step * (1 + COINCIDENT)))
        if not (series := next((kept for kept in self._fourier if kept.suits(t, tol)), None)):
            self._fourier.append(series := FourierSeries(self._values, self._smoothness, t, tol))
        return series.survival(t, self._scale, self._numerics.most_points, enough)

    def _atom(self) -> Estimate:
        """P(X = 0), to which the transform falls."""
        far, farther = self._values(np.array([1e30, 1e60]) / self._unit)
        return Estimate(farther, abs(far - farther) / min(1.0, 20 * self._smoothness.lowest_power))

    def _on_lattice(self, steps: int) -> Estimate:
        if steps >= len(self._lattice_tail[0]):
            self._lattice_tail = coefficients(
                lambda z: (1 - self._values(-np.log(z) / self._smoothness.lattice)) / (1 - z),
                max(steps + 16, 2 * len(self._lattice_tail[0])),
            )
        return Estimate(self._lattice_tail[0][steps], self._lattice_tail[1][steps])

    @property
    def _unit(self) -> float:
        return self._numerics.unit

    @property
    def _scale(self) -> float:
        return self.mean.value if 0 < self.mean.value < math.inf else self._unit


class CountTransform(TransformedVariable):
    """The distribution of a number of customers N. Called with z, it gives E[z^N]."""

    def __call__(self, z: Any) -> Array:
        return self._values(deficit(z))[()]

    def probabilities(self, count: int | None = None) -> tuple[Array, Array]:
        """The probabilities of 0, 1, 2, ... and their errors: ``count`` of them, or enough to leave out about 1e-9.

        A tail that falls like a power would never get there, and is cut once it shows itself.
        """
        most, bulk = self._numerics.most_points // 2, self.mean.value if np.isfinite(self.mean.value) else 0
        size = checks.count("count", count) if count is not None else int(min(32 + 16 * bulk, most, 4096))
        while True:
            probabilities, errors = coefficients(lambda z: self._values(1 - z), size)
            quarter, half, whole = np.log([max(1 - probabilities[: size // part].sum(), 1e-12) for part in (4, 2, 1)])
            is_heavy = size >= 128 and half - whole < 1.3 * (quarter - half)  # a geometric tail would give twice
            if count is not None or whole < np.log(1e-9) or is_heavy or 2 * size > min(most, 16384):
                break
            size *= 2
        kept = size if count is not None else np.searchsorted(np.cumsum(probabilities.clip(0)), 1 - 1e-9) + 1
        return probabilities.clip(0, 1)[:kept], (errors + self._numerics.precision * abs(probabilities))[:kept]

    def _second_moment(self) -> Estimate:
        return self._moment(2) + self.mean


def deficit(z: Any) -> Array:
    """1 - z, for the argument of a generating function."""
    if not (np.abs(z) <= 1 + _SLACK).all():
        raise InputError("a generating function needs arguments z with |z| <= 1")
    return 1.0 - np.asarray(z)
