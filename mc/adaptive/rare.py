"""Means that hang on rare paths: into a second mode, or into the far set on which a measure lives.

With several coordinates, such a path may run along a face that holds next to no probability, as when a queue in
tandem fills by a rush from the one before. The flux through that face then says little of the error.
"""

from __future__ import annotations

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from mc.adaptive.boundary import TruncationBoundary
from mc.adaptive.tails import last_mode
from mc.arrays import Array

_RARE = 1e-3
_SETTLED = 0.2
_LEAST_STRETCH = 1.2
_SAFETY = 2.0


@dataclass(frozen=True, eq=False)
class RarePaths:
    old: TruncationBoundary
    new: TruncationBoundary
    change: Array

    def error_of(self, values: Array, mean: float) -> float:
        """Twice the last change, if every face has moved and the rare part has settled. Else all the flux may count."""
        new = self.new
        if new.process.single_well or len({name for name, _ in new.reaches}) < 2 or (values == mean).all():
            return 0.0
        sizes = np.abs(values - mean)
        weights = new.pi * (sizes / sizes.max())
        typical = float(weights @ sizes / max(weights.sum(), 1e-300))
        errors = [self._error(part, sizes, float(new.pi[part] @ sizes[part]) / valley) for part, valley in self._modes]
        if weights.sum() * sizes.max() < _RARE * typical:
            errors.append(self._error(sizes > _RARE * typical, sizes, typical * new.span))
        return max(errors, default=0.0)

    def _error(self, part: Array, sizes: Array, bias: float) -> float:
        """``bias`` is the most that a unit of probability at the boundary can add to the mean."""
        change, whole = (float(np.abs(x[part]) @ sizes[part]) for x in (self.change, self.new.pi))
        is_settled = self._has_grown and change <= _SETTLED * whole
        return _SAFETY * min(change if is_settled else math.inf, self._boundary_mass * bias)

    @cached_property
    def _has_grown(self) -> bool:
        return all(reach >= _LEAST_STRETCH * self.old.extents[face] for face, reach in self.new.reaches.items())

    @cached_property
    def _boundary_mass(self) -> float:
        assert self.new.chain.exits is not None
        return float((self.new.pi + self.new.noise) @ (self.new.chain.exits.totals > 0))

    @cached_property
    def _modes(self) -> list[tuple[Array, float]]:
        """For each valley in a marginal distribution: the states on its lighter side, and its own probability."""
        found = []
        for name in {name for name, _ in self.new.reaches}:
            _, levels = np.unique(self.new.chain.states[name], return_inverse=True)
            masses = np.bincount(levels, self.new.pi) + 1e-300
            peak = last_mode(np.append(masses, np.zeros(len(masses) // 16 + 4)))
            depths = np.maximum.accumulate(masses[: peak + 1]) / masses[: peak + 1]
            if depths.max() > 10 and masses[peak] > 10 * masses[valley := int(np.argmax(depths))]:
                is_beyond = levels > valley
                found.append((is_beyond ^ (self.new.pi @ is_beyond > 0.5), float(masses[valley])))
        return found
