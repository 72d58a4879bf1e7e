"""Where a distribution that is a sum of the model's times may fail to be smooth. Numerical inversion needs to know."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass
from fractions import Fraction
from functools import cached_property

import numpy as np

from mc.arrays import EPSILON
from models.core.distributions import Deterministic, Distribution, Gamma, Lomax

COINCIDENT = 1e-12
"""Times that differ by less than this share are the same time, written with rounding."""
_MOST_BREAKPOINTS = 20_000
_NEARLY_FIXED = 0.15  # above this squared coefficient of variation, ripples die out before they are too fine to see


@dataclass(frozen=True)
class CdfSmoothness:
    repeated: Sequence[Distribution]
    """The times that may occur in the sum any number of times."""
    single: Sequence[Distribution] = ()
    has_atoms: bool = False
    """Whether the distribution may have atoms away from zero: it may be a sum of whole times, with no residual one."""
    has_density: bool = True
    """Whether some part of it holds a residual time."""
    blurs: Sequence[Sequence[Distribution]] = ((),)
    """For each way in which atoms may arise, times that are sure to be in the sum, and may smear them."""

    @cached_property
    def lattice(self) -> float:
        """The step of a lattice that carries all the mass; 0 if there is none."""
        times = [*self.repeated, *self.single]
        if self.has_density or not all(isinstance(time, Deterministic) for time in times):
            return 0.0
        return _common_step([time.mean for time in times if time.mean], 10_000, 1e-15)

    @cached_property
    def breakpoint_step(self) -> float:
        """The step of a lattice that holds every breakpoint, if the times without one are phase-type; else 0."""
        times = [*self.repeated, *self.single]
        if not all(time.breakpoints or time.phases() for time in times):
            return 0.0
        return _common_step([point for time in times for point in time.breakpoints], 10_000, 1e-15)

    @cached_property
    def lowest_power(self) -> float:
        """The distribution rises from a breakpoint at least as smoothly as this power of the distance, atoms aside."""
        return min([1.0, *(time.shape for time in (*self.repeated, *self.single) if isinstance(time, Gamma))])

    def smooth_stretch(self, t: float) -> tuple[float, float] | None:
        """How far the cdf is smooth to the left and to the right of t; None if its breakpoints are too many."""
        sums, slack = np.zeros(1), COINCIDENT * t
        steps = [(step, 1) for time in self.single for step in time.breakpoints]
        repeats = {step for time in self.repeated for step in time.breakpoints}
        for step, most in steps + [(step, math.ceil(2 * t / step)) for step in repeats]:
            if most * len(sums) > 100 * _MOST_BREAKPOINTS:
                return None
            sums = np.sort(np.add.outer(sums, step * np.arange(most + 1)), axis=None)
            sums = sums[(np.diff(sums, prepend=-t) > slack) & (sums < 2 * t)]
            if len(sums) > _MOST_BREAKPOINTS:
                return None
        after = int(np.searchsorted(sums, t + slack))
        return t - sums[after - 1], (sums[after] - t if after < len(sums) else t)

    def hides_a_rise(self, distance: float, resolution: float) -> bool:
        """Whether, so far after a breakpoint, the cdf may still be rising too steeply to be seen at a resolution."""
        return self._fastest_rate * resolution > 2 and distance < 8 * resolution

    @cached_property
    def _fastest_rate(self) -> float:
        times = (*self.repeated, *self.single)
        return max((_rate_of(time) for time in times if time.mean and not time.breakpoints), default=0.0)

    def ripple(self, t: float, wavelength: float, scale: float) -> float:
        """What ripples finer than the wavelength may add to the cdf at t, per unit of density.

        Nearly fixed times leave periodic ripples, which a Fourier series does not sense until it gets to their
        frequency. ``scale`` is the distance over which the density changes.
        """
        sharp = [time for time in self.repeated if time.mean and _variation(time) < _NEARLY_FIXED]
        means = [time.mean for time in sharp]
        if not sharp or wavelength <= (_common_step(means, 20, 1e-3) or min(means) / 20):
            return 0.0
        spread = min(_variation(time) / time.mean for time in sharp)
        width = min(wavelength, max(means))
        steps = max(math.prod(_passed(time, width) for time in blur) for blur in self.blurs) if self.has_atoms else 0.0
        return width * min(1.0, steps + width / scale) * math.exp(-(math.pi**2) * spread * t)


def _passed(time: Distribution, wavelength: float) -> float:
    """The share of a ripple this fine, or finer, that outlives the addition of a time."""
    if not time.mean or _variation(time) < _NEARLY_FIXED:
        return 1.0
    return float(np.abs(time.lst(2j * np.pi / wavelength * np.geomspace(1, 3, 16))).max())


def _rate_of(time: Distribution) -> float:
    """That of its fastest phase, or what stands for it."""
    if phases := time.phases():
        return float((phases.moves.sum(axis=1) + phases.ends).max())
    if isinstance(time, Lomax):
        return time.shape / time.scale
    return 1 / time.mean / min(_variation(time) or EPSILON, 1)


def _variation(time: Distribution) -> float:
    return max(time.moment(2) / time.mean**2 - 1, 0.0)


def _common_step(times: Sequence[float], most_parts: int, tolerance: float) -> float:
    """The largest time of which all are whole multiples; 0 if it is less than the given part of the shortest."""
    if not times:
        return 0.0
    shortest, parts = min(times), 1
    for ratio in (time / shortest for time in times):
        fraction = Fraction(ratio).limit_denominator(most_parts)
        parts = math.lcm(parts, fraction.denominator)
        if abs(fraction - ratio) > tolerance * ratio or parts > most_parts:
            return 0.0
    return shortest / parts
