"""Numerical inversion of Laplace-Stieltjes transforms and generating functions, with error estimates.

Both use the trapezoid rule on a contour inside the region of convergence: the Fourier-series method. In place of the
usual Euler summation the series is cut off by a smooth filter, so that a jump or corner of the cdf disturbs only a
small neighbourhood of known width.
"""

from __future__ import annotations

import logging
import math
from collections.abc import Callable
from functools import cache, lru_cache, partial
from typing import TypeAlias

import numpy as np

from mc.arrays import Array
from mc.estimate import Estimate
from models.methods.transform.far_terms import KNOWN_CYCLES, far_values
from models.methods.transform.smoothness import CdfSmoothness

Function: TypeAlias = Callable[[Array], Array]
Stretch: TypeAlias = Callable[[], tuple[float, float] | None]

_log = logging.getLogger(__name__)

_NOISE = 4e-15  # in a transform's value, which is at most 1
_PERIOD = 4  # in units of the largest argument; a longer one costs terms, and a shorter one magnifies rounding
_FIRST_TERMS = 128
_BLOCK = 4096
_MOST_LATTICE_STEPS = 500  # up to the horizon, for the far terms to be interpolated
_PROBED_CYCLES, _PROBES = np.array([4, 12]), 16
_CONVERGED = 1e-5  # an interpolation whose error seems larger than this may be far off
_CUTOFFS = (1.0, 0.87, 0.75)
_PASSED = 0.25  # a ripple below this share of the top frequency has a harmonic in the bands that give the error
_KERNEL_WIDTH = 100.0  # over the top frequency: beyond this distance the filter's kernel is below 1e-11
_WINDOW = 3 + 2 * np.cos(np.pi * np.arange(8) / 7)  # Chebyshev points from 1 to 5 kernel widths
_EXTRAPOLATION = np.array([np.prod([y / (y - x) for y in _WINDOW if y != x]) for x in _WINDOW])


def coefficients(function: Function, count: int) -> tuple[Array, Array]:
    """The first coefficients of a power series whose coefficients lie in [0, 1], and their errors."""
    points, aliasing = _PERIOD * count, 1e-14
    radius = aliasing ** (1 / points)
    values = _in_blocks(function, radius * np.exp(-2j * np.pi * np.arange(points // 2 + 1) / points))
    growth = radius ** -np.arange(count)
    noise = _NOISE * max(1.0, float(np.abs(values).mean()))
    return np.fft.irfft(values, points)[:count] * growth, 2 * aliasing + noise * growth


class FourierSeries:
    """P(X > t) for t up to a horizon, from E[exp(-s X)]. Its terms are computed as they are needed, and kept."""

    def __init__(self, transform: Function, smoothness: CdfSmoothness, horizon: float, tol: float) -> None:
        self._transform, self._smoothness = transform, smoothness
        self.horizon, self._period, self._damping = horizon, _PERIOD * horizon, self._damping_for(tol)
        self._values = np.zeros(0, complex)
        self._cycle = self._far_cycle = 0
        self._far, self._far_error = np.zeros((2, 0), complex), 0.0
        if horizon / _MOST_LATTICE_STEPS <= (step := smoothness.breakpoint_step) <= horizon:
            self._cycle = math.ceil(self._period / step - 1e-9)
            if not math.isclose(self._period, self._cycle * step, rel_tol=1e-15):
                self._period = self._cycle * step

    def suits(self, t: float, tol: float) -> bool:
        return self.horizon / 2 <= t <= self.horizon and self._damping >= self._damping_for(tol)

    def survival(self, t: float, scale: float, most_terms: int, enough: Callable[[Estimate], bool]) -> Estimate:
        """Double the terms until the estimate is good enough, or more of them are no help."""
        count, best = max(_FIRST_TERMS, len(self._values)), Estimate(0.5, 0.5)
        stretch = cache(lambda: self._smoothness.smooth_stretch(t))
        needed = math.ceil(KNOWN_CYCLES * self._cycle) + 1 if self._cycle else math.inf
        while True:
            self._extend(count)
            found, is_final = self._summed(self._terms(self._values), t, scale, stretch)
            best = min(best, found, key=_error_of)
            if count >= needed and not (enough(best) or is_final):
                found, is_final = self._with_far_terms(t, scale, stretch)
                best = min(best, found, key=_error_of)
            following = int(min(2 * count, needed)) if count < needed else 2 * count
            if enough(best) or is_final or following > most_terms:
                return best
            count = following

    def _with_far_terms(self, t: float, scale: float, stretch: Stretch) -> tuple[Estimate, bool]:
        """The longer the cycle, the further its nodes lie from the transform's poles."""
        cycle = self._cycle * int((len(self._values) - 1) / (KNOWN_CYCLES * self._cycle))
        if cycle > _MOST_LATTICE_STEPS * _PERIOD:
            return Estimate(0.5, 0.5), False
        if cycle != self._far_cycle:
            first, second = self._nodes(0, 2)
            far = far_values(self._values, partial(_in_blocks, self._transform), second - first, first, cycle)
            self._far, self._far_cycle = self._terms(far), cycle
            self._far_error = float(np.abs(self._far[0] - self._far[1]).sum()) + self._probed(far[0], cycle)
        if not (doubt := self._growth(t) * self._far_error) < _CONVERGED:
            return Estimate(0.5, 0.5), False
        (found, is_final), (rougher, _) = (self._summed(terms, t, scale, stretch) for terms in self._far)
        doubt += 4 * abs(found.value - rougher.value)
        return found + Estimate(0.0, float(doubt)), is_final and doubt < _error_of(found)

    def _probed(self, far: Array, cycle: int) -> float:
        """The error of the terms, from true values between the nodes, where both interpolations may miss a wave."""
        places = np.unique(np.linspace(0, cycle - 1, _PROBES).astype(int))
        numbers = np.add.outer(cycle * _PROBED_CYCLES, places).ravel()
        s = self._nodes(0, numbers[-1] + 1)[numbers]
        misses = 2 / self._period * np.abs((_in_blocks(self._transform, s) - far[numbers]) / s)
        return cycle * float(_PROBED_CYCLES @ misses.reshape(-1, len(places)).mean(axis=1))

    def _summed(self, terms: Array, t: float, scale: float, stretch: Stretch) -> tuple[Estimate, bool]:
        """The estimate, and whether it is as good as rounding allows."""
        count, smoothness = len(terms), self._smoothness
        floor = math.exp(-self._damping) + _NOISE * self._growth(t) * math.log(count) / 2
        value, error, density = self._filtered(terms, t)
        ripple = density * smoothness.ripple(t, self._period / (_PASSED * count), min(t, scale))
        if error > floor and self._width(count) * 16 < t and (sides := stretch()):
            sideways, miss = self._extrapolated(terms, t, *sides)
            error, value = min((error, value), (miss / smoothness.lowest_power, sideways))
        return Estimate(value, error + ripple + floor), error + ripple < floor

    def _filtered(self, terms: Array, t: float) -> tuple[float, float, float]:
        """The value, its error and the density.

        The error comes from the moduli of the last bands of terms. Their real parts alone would miss an atom at t.
        """
        count, terms = len(terms), terms * self._waves(t, len(terms))
        weights = [_filter(count, cutoff) for cutoff in _CUTOFFS]
        sums = np.array([terms @ weight for weight in weights])
        slopes = (terms * self._nodes(0, count)).real
        density = max(abs(slopes @ weight) for weight in (*weights, _filter(count, 0.5)))
        return sums[0].real, 16 * np.abs(np.diff(sums)).max(), density

    def _extrapolated(self, terms: Array, t: float, left: float, right: float) -> tuple[float, float]:
        """The value and its error from points further from the nearest breakpoint, on the same smooth piece."""
        width = self._width(count := len(terms))
        if 6 * width / _CUTOFFS[-1] > max(left, right) or self._smoothness.hides_a_rise(left, width):
            return 0.0, math.inf
        values = []
        for cutoff in _CUTOFFS:
            points, filtered = t + math.copysign(width / cutoff, right - left) * _WINDOW, terms * _filter(count, cutoff)
            values.append(_EXTRAPOLATION @ [(filtered @ self._waves(point, count)).real for point in points])
        return values[0], 4 * max(abs(value - values[0]) for value in values)

    def _width(self, count: int) -> float:
        return _KERNEL_WIDTH * self._period / (2 * math.pi * count)

    def _nodes(self, start: int, stop: int) -> Array:
        return (self._damping + 2j * np.pi * np.arange(start, stop)) / self._period

    def _growth(self, t: float) -> float:
        return math.exp(self._damping * t / self._period)

    def _waves(self, t: float, count: int) -> Array:
        """exp(s t) at the nodes, as products of a few. Reducing the phase first keeps it exact at the horizon."""
        coarse, fine = (
            np.exp(2j * np.pi * (t / self._period * steps % 1)) for steps in (np.arange(0, count, 128), np.arange(128))
        )
        return np.outer(self._growth(t) * coarse, fine).ravel()[:count]

    def _terms(self, values: Array) -> Array:
        s = self._nodes(0, values.shape[-1])
        return np.where(s.imag == 0, 1, 2) / (self._period * s) * (1 - values)

    def _extend(self, count: int) -> None:
        if count > len(self._values):
            _log.info("inverting a transform up to time %.4g with %d terms", self.horizon, count)
            more = _in_blocks(self._transform, self._nodes(len(self._values), count))
            self._values = np.concatenate([self._values, more])

    @staticmethod
    def _damping_for(tol: float) -> float:
        return min(max(6 - math.log(tol), 22.0), 28.0)


def _error_of(estimate: Estimate) -> float:
    return estimate.error or 0.0


@lru_cache(maxsize=8)
def _filter(count: int, cutoff: float) -> Array:
    """Falls from 1 to 0 over the first share of the terms; its kernel is a sinc times a Gaussian."""
    from scipy.special import erfc

    return erfc(11 * (np.arange(count) / (cutoff * count) - 0.5)) / 2


def _in_blocks(function: Function, points: Array) -> Array:
    return np.concatenate([function(points[start : start + _BLOCK]) for start in range(0, len(points), _BLOCK)])
