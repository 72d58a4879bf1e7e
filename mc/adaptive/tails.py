"""Where to cut: along a level set of the distribution, as far as the decay of its tails shows it."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterable, Mapping, Set
from dataclasses import dataclass, replace

import numpy as np

from mc.adaptive.boundary import TruncationBoundary, depths, faces_of
from mc.adaptive.exits import Face
from mc.arrays import Array, frozen
from mc.chain import Chain
from mc.compiled import compiled, unsigned
from mc.process import Process
from mc.states import States, select
from mc.truncation import Box, Total, Truncation

_FIRST_REACH = 4
_SLOWEST_DECAY = 1e-9
_LEAST_STRETCH = 1.1
_RARE = -4.0
_FURTHEST = 2**30
_BINS = 256
_MODE_HEIGHT = 10.0


@dataclass(frozen=True)
class Tail:
    """A geometric fit to the probability of lying beyond a depth."""

    edge: float
    """The greatest depth in the truncation."""
    log_mass: float
    """The logarithm of the probability, without truncation, of lying beyond the boundary."""
    decay: float
    """How fast that logarithm falls with depth."""

    @classmethod
    def of(cls, depths: Array, weights: Array, edge: float | None = None) -> Tail:
        """The fit to two bands short of the boundary, where the truncation bends the tail least."""
        edge = float(depths.max(initial=0)) if edge is None else edge
        unit = math.ceil((edge + 1) / 2**16)
        last = math.floor(edge / unit + 1e-9)
        masses, is_met = _histograms(frozen(depths), frozen(weights), float(unit), last + 1)
        bulk = int(np.searchsorted(np.cumsum(masses), 0.05 * masses.sum()))  # the mass may lie far from the start
        peak = last_mode(masses)
        bulk = peak if peak > bulk and masses[bulk:peak].min() < masses[peak] / _MODE_HEIGHT**2 else bulk
        width = max(1, round((last - bulk) / 6))
        far = bulk + max(round(0.8 * (last - bulk)) + 1 - width, width)
        near = max(far - 2 * width, min(bulk + 1, far - width))
        bands = [slice(first, first + width) for first in (near, far)]
        if not all(is_met[band].any() for band in bands):
            return cls(edge, 0.0, _SLOWEST_DECAY)
        inner, outer = (max(float(masses[band].sum()), 1e-300) for band in bands)
        if outer == 1e-300:
            return cls(edge, math.log(outer), -math.log(outer) / (edge + 1))
        decay = max(math.log(inner / outer) / (far - near), _SLOWEST_DECAY)
        log_mass = math.log(outer) - math.log(-math.expm1(-decay * width)) - decay * (edge / unit + 1 - far)
        return cls(edge, min(log_mass, 0.0), max(decay / unit, _SLOWEST_DECAY))

    def reach_for(self, log_mass: float) -> float:
        return self.edge + (self.log_mass - log_mass) / self.decay

    def log_mass_at(self, reach: float) -> float:
        return self.log_mass - (reach - self.edge) * self.decay


def marginal(boundary: TruncationBoundary, face: Face) -> tuple[Array, Array]:
    """Depths towards a face with their weights, as a ``Tail`` takes them: each only once, if that is shorter."""
    depths, deepest = boundary.depths(face), boundary.extents[face]
    if deepest >= len(depths):
        return depths, boundary.weights
    masses, is_met = _histograms(frozen(depths), frozen(boundary.weights), 1.0, deepest + 1)
    return np.flatnonzero(is_met), masses[is_met]


@compiled
def _histograms(depths: Array, weights: Array, unit: float, cells: int) -> tuple[Array, Array]:
    """The weight of the states at each depth from 0 on, rounded up to whole units, and whether there are any."""
    masses, is_met, mass, scale = np.zeros(cells), np.zeros(cells, np.bool_), 0.0, 1 / unit
    for k in range(len(depths)):
        mass += weights[k]
        if k + 1 == len(depths) or depths[k + 1] != depths[k]:  # most neighbours are at one depth
            cell = np.ceil(depths[k] * scale - 1e-9)
            if 0 <= cell < cells:
                masses[unsigned(int(cell))] += mass
                is_met[unsigned(int(cell))] = True
            mass = 0.0
    return masses, is_met


def last_mode(masses: Array) -> int:
    """The last place at which the masses peak, well above a valley before it and well above their end; or 0."""
    width = max(len(masses) // 32, 2)  # bands hide the gaps between the levels that a chain can reach
    bands = np.add.reduceat(masses, np.arange(0, max(len(masses) - width + 1, 1), width))
    is_high = (bands > _MODE_HEIGHT * np.minimum.accumulate(bands)) & (bands > _MODE_HEIGHT * bands[-1])
    if not is_high.any():
        return 0
    peaks = np.flatnonzero(is_high & (bands >= np.roll(bands, 1)) & (bands >= np.roll(bands, -1)))
    return int(peaks[-1] * width + np.argmax(masses[peaks[-1] * width :][:width])) if len(peaks) else 0


@dataclass(frozen=True)
class TruncationRegion:
    """A box, as the reach of each face from the start state, and perhaps a weighted total that cuts its far corner."""

    process: Process
    reaches: dict[Face, int]
    total: Total | None = None

    @classmethod
    def first(cls, process: Process) -> TruncationRegion:
        faces = faces_of(process)
        return cls(process, dict.fromkeys(faces, _FIRST_REACH if len(faces) <= 10 else _FIRST_REACH // 2))

    @property
    def truncation(self) -> Truncation:
        start = self.process.start
        box = Box(**{n: (start[n] - self.reaches[n, -1], start[n] + self.reaches[n, +1]) for n, _ in self.reaches})
        return box if self.total is None else box & self.total

    def depths(self, states: States, face: Face) -> Array:
        return depths(self.process, states, face)

    def boundary_flux(self, chain: Chain, weights: Array) -> dict[Face, float]:
        """The rate at which probability tries to leave through each face that it does."""
        assert chain.exits is not None
        jumps, boundary_flux = chain.exits.rates, {}
        sources, targets = select(chain.states, jumps.row), select(chain.exits.states, jumps.col)
        for face, reach in self.reaches.items():
            ends = self.depths(targets, face)
            through = ends > reach
            if self.total is not None and face[1] > 0 and face[0] in self.total.weights:
                through |= ends > self.depths(sources, face)
            if through.any():
                boundary_flux[face] = float(weights[jumps.row[through]] @ jumps.data[through])
        return boundary_flux

    def grown(self, chain: Chain, weights: Array, fall: float, stretch: float) -> TruncationRegion:
        """The region whose tails are smaller by exp(-fall), or as nearly so as ``stretch`` times the reach allows.

        Every face moves, and a corner is cut only where no move between two coordinates would be blocked there.
        """
        tails = Tails(self, chain.states, weights / weights.sum(), self.boundary_flux(chain, weights))
        fall = max(min(fall, tails.log_mass - tails.level_at(stretch)), 1.0)
        rising = {name for name, sign in tails.faces if sign > 0}
        slanted = self.process.unbounded is not None and all(
            event.lossy or (event.branches is None and len(rising & {*event.step, *event.to}) < 2)
            for event in self.process.events
        )
        return tails.region(tails.log_mass - fall, stretch, 0.7 * fall, slanted)

    def stretched(self, faces: Iterable[Face], stretch: float) -> TruncationRegion:
        """The same shape, with some faces further out. It is for tails whose decay has misled."""
        reaches = self.reaches | {face: math.ceil(stretch * self.reaches[face]) for face in faces}
        if self.total is None:
            return replace(self, reaches=reaches)
        weights = {
            n: weight * self.reaches[n, +1] / reaches[n, +1] * stretch for n, weight in self.total.weights.items()
        }
        room = stretch * (self.total.limit - self.origin(self.total))
        return TruncationRegion(self.process, reaches, Total(self.origin(Total(0, **weights)) + room, **weights))

    def clear_of(self, edge: TruncationBoundary) -> TruncationRegion:
        """With room at the faces that have no flux: one may just be held back by another, as by a shorter queue."""
        stretch = max((self.reaches[face] + 1) / (reach + 1) for face, reach in edge.reaches.items())
        resting = {face: extent for face, extent in edge.extents.items() if extent and face not in edge.reaches}
        room = {face: min(math.ceil(stretch * (extent + 1)), _FURTHEST) for face, extent in resting.items()}
        return replace(self, reaches={face: max(reach, room.get(face, 0)) for face, reach in self.reaches.items()})

    def taking_in(self, wanted: Mapping[Face, int], boundary: TruncationBoundary) -> TruncationRegion:
        """A box with these reaches and some room. Every open face moves, or its error would not be seen to fall."""
        reaches = {face: math.ceil(1.4 * self.reaches[face]) for face in boundary.reaches}
        reaches |= {face: max(math.ceil(1.1 * reach) + 4, reaches.get(face, 0)) for face, reach in wanted.items()}
        return TruncationRegion(
            self.process, {f: min(max(r, reaches.get(f, 0)), _FURTHEST) for f, r in self.reaches.items()}
        )

    def states_for(self, wanted: Mapping[Face, int], boundary: TruncationBoundary) -> float:
        """About how many states ``taking_in`` holds."""
        faces = list({*boundary.reaches, *wanted})
        return boundary.chain.size * self.taking_in(wanted, boundary).volume(faces) / self.volume(faces)

    def origin(self, total: Total) -> float:
        return float(sum(weight * self.process.start[name] for name, weight in total.weights.items()))

    def volume(self, faces: list[Face]) -> float:
        """About how many points it holds, in the coordinates of these faces."""
        sides = {name: 1 + sum(self.reaches[face] for face in faces if face[0] == name) for name, _ in faces}
        volume = math.prod(map(float, sides.values()))
        if self.total is None:
            return volume
        scale, probabilities = _BINS / (self.total.limit - self.origin(self.total)), np.ones(1)
        for name, weight in self.total.weights.items():
            if (name, +1) in faces:
                reach = self.reaches[name, +1]
                steps = np.linspace(0, reach * weight * scale, min(reach + 1, 4 * _BINS)).round().astype(int)
                probabilities = np.convolve(probabilities, np.bincount(steps) / len(steps))[: _BINS + 1]
        return volume * float(probabilities.sum())


class Tails:
    """The tails of a distribution inside a region, and the larger regions that follow their level sets."""

    def __init__(
        self,
        inner: TruncationRegion,
        states: States,
        weights: Array,
        faces: Iterable[Face],
        exhausted: Set[Face] = frozenset(),
    ) -> None:
        """An ``exhausted`` face has no tail of its own. If it is rarely reached, it still counts towards the total."""
        self._inner, self._states, self._weights = inner, states, weights
        tails = {face: Tail.of(inner.depths(states, face), weights) for face in faces}
        self.faces = {f: tail for f, tail in tails.items() if f not in exhausted or tail.log_mass < _RARE} or tails
        self._edges = [(tail, float(inner.reaches[face])) for face, tail in tails.items() if face not in exhausted]
        if inner.total is not None and self.faces.keys() & exhausted:
            origin = inner.origin(inner.total)
            self._edges.append((Tail.of(inner.total.of(states) - origin, weights), inner.total.limit - origin))
        self._edges = self._edges or [(tail, inner.reaches[face]) for face, tail in tails.items()]

    @property
    def log_mass(self) -> float:
        """The level of the heaviest tail at the boundary."""
        return max(tail.log_mass for tail, _ in self._edges)

    def level_at(self, stretch: float) -> float:
        """The lowest level that every face can reach by moving out at most ``stretch`` times."""
        return max(tail.log_mass_at(stretch * reach) for tail, reach in self._edges)

    def region(self, level: float, stretch: float, least_fall: float = 0.0, slanted: bool = True) -> TruncationRegion:
        """The region with a probability of exp(level) beyond each face, if ``stretch`` times each reach allows."""

        def moved(tail: Tail, old: float) -> float:
            wanted = max(tail.reach_for(level), tail.edge + least_fall / tail.decay)
            if tail.log_mass > level - 2:  # a unit of flux that stands still would hide the fall of the others
                wanted = max(wanted, _LEAST_STRETCH * old)
            return max(min(wanted, stretch * old), old)

        return self._cut(moved, slanted)

    def level_set(self, reach: int) -> TruncationRegion:
        """The region along one level of the tails, with this reach at its furthest face. It may be the smaller one."""
        level = max(tail.log_mass_at(reach) for tail in self.faces.values())
        return self._cut(lambda tail, _: max(tail.reach_for(level) - 1e-6, 1), slanted=True)

    def _cut(self, moved: Callable[[Tail, float], float], slanted: bool) -> TruncationRegion:
        """``moved`` gives the new place of a face, from its tail and its old place."""
        spans = {face: moved(tail, self._inner.reaches[face]) for face, tail in self.faces.items()}
        box = TruncationRegion(
            self._inner.process, self._inner.reaches | {face: math.ceil(span) for face, span in spans.items()}
        )
        rising = {name: span + 0.5 for (name, sign), span in spans.items() if sign > 0}
        # Mass that presses against one face would sit in the tip of a total, with no room for the other coordinates.
        is_pressed = any(tail.decay <= _SLOWEST_DECAY for tail in self.faces.values())
        if not slanted or is_pressed or len(rising) < 2:
            return box
        longest = max(rising.values())
        total = Total(0, **{name: longest / span for name, span in rising.items()})
        tail = Tail.of(total.of(self._states) - box.origin(total), self._weights)
        limit = max(moved(tail, max(tail.edge, 1)), longest + 0.5)
        return replace(box, total=Total(box.origin(total) + limit, **total.weights))
