"""The error that remains in a truncation, from its change since a smaller one.

The truncation error of E[f] is the stationary probability flux across the boundary, times the bias in f per unit of
flux. The flux falls with the tail, and the bias grows only like f at the boundary. So the ratio r of the errors of two
truncations can be told without knowing either. Their difference is the change, and the smaller is change r / (1 - r).
docs/errors.md gives the reasoning and its limits.
"""

from __future__ import annotations

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from mc.adaptive.boundary import TruncationBoundary
from mc.adaptive.exits import Face
from mc.adaptive.rare import RarePaths
from mc.adaptive.tails import Tail, marginal
from mc.arrays import Array, frozen
from mc.compiled import compiled
from mc.intervals import cells_of
from mc.linear.vectors import total_size, totals_by

_SAFETY = 2.0
_UNCANCELLED = 0.05
"""The share of the change that counts with its absolute value, since a signed change can vanish by luck."""
_LARGEST_RATIO = 0.6
_SMALLEST_SHARE = 0.1
"""A face whose old tail was a smaller share of the heaviest is compared with this share, so that it need not move."""
_LONGEST_STAY = 1e4


@dataclass(frozen=True, eq=False)
class TruncationErrorEstimate:
    change: Array
    """The new probabilities less the old."""
    ratio: float
    """The new error over the old, for a measure that does not grow with depth."""
    stretch: float
    """How many times deeper the new truncation is."""
    cells: Array
    """For each state: twice the number of its layer in the new truncation, plus 1 if the old truncation held it."""
    pi: Array
    rare: RarePaths

    @classmethod
    def between(
        cls, old: TruncationBoundary, new: TruncationBoundary, moves_far: bool = False
    ) -> TruncationErrorEstimate | None:
        """None if the flux has not fallen enough to tell. ``moves_far``: the flux is put back far from the boundary."""
        stretches = {face: (reach + 1) / (old.extents[face] + 1) for face, reach in new.reaches.items()}
        stretch = max(1.0, (new.span + 1) / (old.span + 1) if new.exhausted else 1.0, *stretches.values())
        ratio = _tail_ratio(old, new, stretches) * _slow_phases(old, new, stretch) * stretch**moves_far
        if not ratio * stretch <= _LARGEST_RATIO:
            return None
        change, cells = new.pi.copy(), new.layers()
        _compare(new.chain.find(old.chain.states), frozen(old.pi), change, cells)
        return cls(change, ratio, stretch, cells, new.pi, RarePaths(old, new, change))

    @property
    def outside(self) -> float:
        """The total error of the probabilities."""
        return _gain(self.ratio * math.sqrt(self.stretch)) * self._moved

    def gain(self, power: int) -> float:
        """The error over the change, for a quantity that grows like this power of the depth."""
        return _gain(self.ratio * self.stretch**power)

    def of(self, values: Array, mean: float) -> float:
        """The error of the mean of these values."""
        sums, pi = np.zeros_like(self._masses), frozen(self.pi)
        signed, unsigned, old_varies = _weigh(frozen(values), mean, self.change, pi, self.cells, sums.ravel())
        if not unsigned:
            return 0.0
        signed, moved = abs(signed), self._moved / 2
        typical = sums.sum(axis=1) / np.maximum(self._masses.sum(axis=1), 1e-300)
        outer = float(typical[int((len(typical) - 1) / self.stretch) :].max())
        inner = float((sums[:, 1] / np.maximum(self._masses[:, 1], 1e-300)).max())
        if not old_varies:  # the measure lies wholly beyond the old truncation
            inner = signed / moved
        growth = max(self.stretch, outer / max(inner, 1e-300))
        scaled = _gain(self.ratio * growth) * (signed + _UNCANCELLED * unsigned)
        # The change shows nothing of a face that stood still, but the ratio overstates that face's mass.
        return max(scaled, 3 * _SMALLEST_SHARE * _gain(self.ratio) * moved * outer)

    @cached_property
    def _moved(self) -> float:
        return total_size(self.change)

    @cached_property
    def _masses(self) -> Array:
        """A row for each layer: the probability of its new states, and of its old ones."""
        return totals_by(self.cells, self.pi, int(self.cells.max()) // 2 * 2 + 2).reshape(-1, 2)


@compiled
def _compare(places: Array, old_pi: Array, change: Array, cells: Array) -> None:
    """Take the old probabilities off the new ones, and turn layers into cells."""
    for i in range(len(cells)):
        cells[i] *= 2
    for k in range(len(places)):
        if places[k] >= 0:
            change[places[k]] -= old_pi[k]
            cells[places[k]] += 1


@compiled
def _weigh(
    values: Array, mean: float, change: Array, pi: Array, cells: Array, sums: Array
) -> tuple[float, float, bool]:
    """The change of the mean, with its signs and without, and whether the old states differ. Fills in the cells."""
    signed, unsigned, lowest, highest = 0.0, 0.0, np.inf, -np.inf
    for i in range(len(cells)):
        deviation, cell = values[i] - mean, cells[i]
        signed, unsigned = signed + change[i] * deviation, unsigned + abs(change[i] * deviation)
        sums[cell] += pi[i] * abs(deviation)
        if cell & 1:
            lowest, highest = min(lowest, deviation), max(highest, deviation)
    return signed, unsigned, lowest < highest


def _gain(ratio: float) -> float:
    return _SAFETY * ratio / (1 - ratio) if ratio <= _LARGEST_RATIO else math.inf


def _tail_ratio(old: TruncationBoundary, new: TruncationBoundary, stretches: dict[Face, float]) -> float:
    """How much smaller the tail beyond the boundary has become, at the face and by the weighting that show least fall.

    At a cut corner a jump is counted both by where it happens and by which coordinate it moves.
    """
    before, after = np.zeros((2, len(stretches), 4))
    for row, (face, stretch) in enumerate(stretches.items()):
        (depths, weights), flux = marginal(new, face), new.fluxes[face]
        decay = Tail.of(depths, weights).decay
        mass_per_flow = 1 / (flux.pace * -math.expm1(-max(decay, 1 / (new.reaches[face] + 1))))
        after[row] = mass_per_flow * flux.costs
        if earlier := old.fluxes.get(face):
            before[row] = mass_per_flow * earlier.flows
            # The same flow stands for more mass where the tail is flatter, as a power law's is, or the rates are lower.
            flattening = Tail.of(depths, weights, old.reaches[face]).decay / decay
            quickest = 1.0 if old.is_overshot or new.is_overshot else stretch  # far jumps blur the pace
            after[row] *= max(min(flattening, stretch), 1) * max(earlier.pace / flux.pace, 1 / quickest)
    if not stretches:
        return math.inf
    floors = np.maximum(_SMALLEST_SHARE * before.max(axis=0), 1e-280)
    by_face, in_all = after / np.maximum(before, floors), after.sum(axis=0) / np.maximum(before.sum(axis=0), floors)
    return float(max(by_face.max(), in_all.max()))


def _slow_phases(old: TruncationBoundary, new: TruncationBoundary, stretch: float) -> float:
    """How much more the flux costs for being in phases whose own flux hardly falls.

    A rare phase that lasts long, such as a breakdown, piles its mass at the boundary wherever that is. Its flux can
    hide under that of the others, though its tail runs far beyond theirs.
    """
    is_phase = np.subtract(*old.ranges) == np.subtract(*new.ranges)
    is_phase[[new.process.names.index(name) for name, _ in new.reaches.keys() - new.exhausted]] = False
    is_phase &= np.ptp([*old.ranges, *new.ranges], axis=0) > 0
    mixer = np.random.default_rng(0).integers(2**62, size=len(is_phase))[is_phase]
    keys, flows = [], []
    for boundary in (old, new):
        assert boundary.chain.exits is not None
        sources = boundary.chain.exits.rates.row
        keys.append(np.einsum("c,ck->k", mixer, boundary.jumps.sources[is_phase]))
        flows.append((boundary.pi[sources] - boundary.noise[sources]).clip(min=0) * boundary.chain.exits.rates.data)
    every = np.concatenate(keys)
    phases = np.unique(every[np.diff(every, prepend=every[:1] + 1) != 0])  # neighbours mostly share their phase
    numbers = cells_of(phases[1:], every)
    before, after = (
        np.bincount(part, flow, len(phases))
        for part, flow in zip(np.split(numbers, [len(keys[0])]), flows, strict=True)
    )
    both = (before > 0) & (after > 0)
    falls = np.abs(np.log(before[both]) - np.log(after[both]))
    stays = (1 - 1 / stretch) / np.maximum(falls, 1 / _LONGEST_STAY)  # the length of the phase's tail, in reaches
    return 1 + float(after[both] @ (stays * (1 + stays))) / max(float(after.sum()), 1e-300)
