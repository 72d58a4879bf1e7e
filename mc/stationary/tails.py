"""Where to cut next: each face of the truncation moves out by the decay of its own tail."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from mc.arrays import Array
from mc.chain import Chain
from mc.process import Process
from mc.states import States, select
from mc.truncation import Box, Total, Truncation

_FIRST_REACH = 4
_SLOWEST_DECAY = 1e-9

Face = tuple[str, int]
"""A coordinate, and +1 for its upper limit or -1 for its lower one."""


@dataclass(frozen=True)
class Frame:
    """A box, as the reach of each face from the start state, and perhaps a weighted total that cuts its far corner."""

    process: Process
    reaches: dict[Face, int]
    total: Total | None = None

    @classmethod
    def first(cls, process: Process) -> Frame:
        names = process.names if process.unbounded is None else process.unbounded
        reach = _FIRST_REACH if len(names) <= 5 else _FIRST_REACH // 2
        return cls(process, {(name, sign): reach for name in names for sign in (+1, -1)})

    @property
    def truncation(self) -> Truncation:
        start = self.process.start
        box = Box(**{n: (start[n] - self.reaches[n, -1], start[n] + self.reaches[n, +1]) for n, _ in self.reaches})
        return box if self.total is None else box & self.total

    def depths(self, states: States, face: Face) -> Array:
        """How far towards a face each state lies."""
        name, sign = face
        return sign * (states[name] - self.process.start[name])

    def leaks(self, chain: Chain, weights: Array) -> dict[Face, float]:
        """The rate at which probability tries to leave through each face that it does."""
        assert chain.exits is not None
        jumps, leaks = chain.exits.rates, {}
        sources, targets = select(chain.states, jumps.row), select(chain.exits.states, jumps.col)
        for face, reach in self.reaches.items():
            depths = self.depths(targets, face)
            through = depths > reach
            if self.total is not None and face[1] > 0 and face[0] in self.total.weights:
                through |= depths > self.depths(sources, face)
            if through.any():
                leaks[face] = float(weights[jumps.row[through]] @ jumps.data[through])
        return leaks

    def grown(self, chain: Chain, weights: Array, fall: float, stretch: float) -> Frame:
        """The frame at whose faces the tails are smaller by exp(-fall), if no reach need grow more than ``stretch`` times."""
        tails = {face: Tail.of(self.depths(chain.states, face), weights) for face in self.leaks(chain, weights)}
        worst = max(tail.log_mass for tail in tails.values())
        fall = min(fall, *(tail.fall_at(stretch * self.reaches[face]) + worst for face, tail in tails.items()))
        fall = max(fall, 1.0)
        reaches = dict(self.reaches)
        for face, tail in tails.items():
            wanted = max(tail.reach_for(worst - fall), reaches[face] + 0.7 * fall / tail.decay)
            reaches[face] = math.ceil(min(wanted, stretch * reaches[face]))
        decays = {name: tail.decay for (name, sign), tail in tails.items() if sign > 0}
        if not self._may_cut_corner(decays) or min(decays.values()) <= _SLOWEST_DECAY:
            return Frame(self.process, reaches)

        longest = max(reaches[name, +1] for name in decays)
        total = Total(0, **{name: longest / reaches[name, +1] for name in decays})
        origin = float(total.of(self.process.start_state)[0])
        tail = Tail.of(total.of(chain.states) - origin, weights)
        limit = max(tail.reach_for(worst - fall), longest, tail.edge + 0.7 * fall / tail.decay if self.total else 0)
        return Frame(self.process, reaches, Total(origin + limit, **total.weights))

    def _may_cut_corner(self, decays: dict[str, float]) -> bool:
        """Blocking a move between two coordinates at a slanted face could trap the chain; losing it cannot."""
        if self.process.unbounded is None or len(decays) < 2:
            return False
        return all(
            event.lossy or (event.branches is None and len(set(decays) & {*event.step, *event.to}) < 2)
            for event in self.process.events
        )


@dataclass(frozen=True)
class Tail:
    """A geometric fit to the chance of lying beyond a depth."""

    edge: float
    """The greatest depth in the truncation."""
    log_mass: float
    """The logarithm of the chance, without truncation, of lying at the edge or beyond."""
    decay: float
    """How fast that logarithm falls with depth."""

    @classmethod
    def of(cls, depths: Array, weights: Array) -> Tail:
        edge = float(depths.max())
        width = max(1, round(edge / 8))
        # Two bands short of the edge, where the truncation bends the tail least.
        far = max(round(0.75 * edge) - width, width)
        near = max(far - 2 * width, min(1, far - width))
        masses = np.bincount(np.floor(depths + 1e-9).astype(int).clip(min=-1) + 1, weights, far + width + 1)[1:]
        inner, outer = (max(masses[first : first + width].sum(), 1e-300) for first in (near, far))
        decay = max(math.log(inner / outer) / (far - near), _SLOWEST_DECAY)
        log_mass = math.log(outer) - math.log(-math.expm1(-decay * width)) - decay * (edge - far)
        return cls(edge, min(log_mass, 0.0), decay)

    def reach_for(self, log_mass: float) -> float:
        return self.edge + (self.log_mass - log_mass) / self.decay

    def fall_at(self, reach: float) -> float:
        return (reach - self.edge) * self.decay - self.log_mass
