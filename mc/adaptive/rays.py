"""Rays of states that lead out of a truncation: a layer of states from its tail, shifted ever further."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import cached_property, partial
from typing import Any, TypeVar

import numpy as np

from mc.adaptive.boundary import TruncationBoundary
from mc.adaptive.exits import Face
from mc.adaptive.tails import Tail
from mc.arrays import Array
from mc.errors import AccuracyError
from mc.states import States, select, table_of

T = TypeVar("T")

FURTHEST = 2**30
_LAYER = 32
_STATES = 8192
_ANCHOR = 0.6
"""The layer's depth as a share of the reach. Nearer to the boundary, the truncation bends the distribution."""
_RANK_SAMPLE = 400


@dataclass(frozen=True, eq=False)
class Ray:
    """The states ``layer + offset * direction``. The offset of a jump is its step times ``gauge``."""

    boundary: TruncationBoundary
    faces: tuple[Face, ...]
    direction: Array
    gauge: Array
    layer: Array
    """A column for each state."""
    weights: Array
    """Each state's share of the layer's mass or, for a vanishing state, its rate of visits per unit of that mass."""
    is_timed: Array
    log_mass: float
    depth: float
    """How far the layer lies from the start."""
    edge: int
    """The first offset beyond the truncation."""
    whole_layer: Array | None
    """The numbers of its timed states, if ``layer`` is only a sample."""
    is_single: bool = False
    """Whether one state makes up the whole layer and no other coordinate moves, so that none has a say."""
    last_offset: int = FURTHEST
    is_dense: bool = False
    """Whether it has every offset, and so is short."""

    @property
    def names(self) -> tuple[str, ...]:
        return self.boundary.process.names

    @cached_property
    def decay(self) -> float:
        """How fast the logarithm of the mass falls with the offset, inside the truncation."""
        boundary = self.boundary
        return Tail.of(_along(boundary, self.gauge, boundary.chain.states) - 1e-9, boundary.pi + boundary.noise).decay

    @cached_property
    def balance(self) -> float | None:
        """The outward over the inward flux of the whole layer, if ``layer`` is only a sample of it."""
        if (rows := self.whole_layer) is None:
            return None
        boundary, jumps = self.boundary, self.boundary.chain.stored_rates[rows].tocoo()
        depths, sources = _along(boundary, self.gauge, boundary.chain.states), rows[jumps.row]
        fluxes = (boundary.pi + boundary.noise)[sources] * jumps.data * (depths[jumps.col] - depths[sources])
        return float(fluxes.clip(min=0).sum() / max(-fluxes.clip(max=0).sum(), 1e-300))

    def states(self, offsets: Array) -> States:
        """The whole layer at the first offset, then at the next."""
        table = self.layer[:, None, :] + self.direction[:, None, None] * offsets[:, None]
        return States(self.names, table.reshape(len(self.names), -1).astype(np.int32))

    @property
    def usual_range(self) -> float:
        return max(1024 * (self.depth + self.edge), 2**21)

    def offsets(self, furthest: float) -> Array:
        """Every offset just beyond the boundary, and then ever fewer."""
        count = _STATES // self.layer.shape[1]
        if self.is_dense:
            return self._within_range(np.arange(self.edge + 8 * count))
        dense, inner = count // 2, np.linspace(0, self.edge, count // 8)
        outer = self.edge + np.append(np.arange(dense), np.geomspace(dense, max(furthest, dense), 3 * count // 8))
        zero = -float(self.gauge @ self.layer[:, 0])  # what happens where a falling coordinate is small is finely drawn
        near_zero = zero - np.append(np.arange(-1, dense // 4), np.geomspace(1, max(zero, 1), count // 8))
        return self._within_range(
            np.concatenate([inner, outer, [min(self.last_offset - 1, outer[-1])], near_zero[near_zero < outer[-1]]])
        )

    def few_offsets(self, furthest: float) -> Array:
        reach = self.depth + self.edge
        distances = np.append(np.geomspace(1, 32, 28), np.geomspace(32, max(furthest / reach, 33), 20)) * reach
        return self._within_range(np.append(0, distances - self.depth))

    def _within_range(self, offsets: Array) -> Array:
        most = (FURTHEST - np.abs(self.layer).max()) // np.abs(self.direction).max()
        return np.unique(offsets.round().clip(0, max(min(most, self.last_offset), 0)).astype(np.int64))


def rays_from(boundary: TruncationBoundary, is_birth_death: bool = False) -> Iterator[Ray]:
    """One ray through each open face, and one along the diagonal between them."""
    chain, names = boundary.chain, boundary.process.names
    sample = table_of(select(chain.states, np.linspace(0, chain.size - 1, _RANK_SAMPLE).astype(np.int64)))
    steps = boundary.jumps.steps
    spans = np.hstack([sample - sample[:, :1], steps[:, :_RANK_SAMPLE]]).astype(float)
    moments = spans @ spans.T

    def keeps_invariants(direction: Array) -> bool:
        """Whether the direction respects what the process conserves, such as the total of a closed network."""
        return np.linalg.matrix_rank(moments + np.outer(direction, direction)) == np.linalg.matrix_rank(moments)

    assert chain.origin is not None
    units, ray = {}, partial(_ray, boundary, chain.origin.instants.visit_rates(boundary.pi + boundary.noise))
    for face in boundary.reaches:
        unit = face[1] * np.eye(1, len(names), names.index(face[0]), dtype=np.int64)[0]
        stride = max(int(np.gcd.reduce(unit @ spans.astype(np.int64))), 1)
        if keeps_invariants(direction := stride * unit):
            units[face] = direction
        else:
            direction = steps[:, np.argmax(boundary.exit_rates * np.abs(steps).max(axis=0) * (unit @ steps > 0))]
        if unit @ direction > 0:
            yield ray((face,), direction, unit / (unit @ direction), 1.0 if is_birth_death else _ANCHOR)
    rising = {face: unit for face, unit in units.items() if face[1] > 0}
    if len(rising) > 1:
        diagonal = np.sum(list(rising.values()), axis=0)
        yield ray(tuple(rising), diagonal, diagonal / (diagonal @ diagonal), _ANCHOR)


def _ray(
    boundary: TruncationBoundary, visits: Array, faces: tuple[Face, ...], direction: Array, gauge: Array, share: float
) -> Ray:
    """``visits`` are the rates of visits to the vanishing states."""
    chain = boundary.chain
    assert chain.origin is not None
    depths, masses = _along(boundary, gauge, chain.states), boundary.pi + boundary.noise
    reach = float(depths[masses > 0].max(initial=0) if share < 1 else depths.max())
    inner = depths[(depths >= share * reach - 1e-6) & ((masses > 0) | (share == 1))]
    depth = math.floor(inner.min()) if len(inner) else math.floor(depths.max())
    rows = np.flatnonzero(np.floor(depths) == depth)
    rows = rows[masses[rows] > 0] if masses[rows].any() else rows
    mass = float((masses[rows] + 1e-300).sum())
    layer, weights = _sampled(chain.states, rows, (masses[rows] + 1e-300) / mass)
    is_timed, vanishing = np.ones(len(weights), dtype=bool), chain.origin.instants
    if len(passed := np.flatnonzero(np.floor(_along(boundary, gauge, vanishing.states)) == depth)):
        more, rates = _sampled(vanishing.states, passed, (visits[passed] + 1e-300) / mass)
        layer, weights = np.hstack([layer, more]), np.append(weights, rates)
        is_timed = np.append(is_timed, np.zeros(len(rates), dtype=bool))
    edge, whole = math.floor(depths.max()) - depth + 1, rows if max(len(rows), len(passed)) > _LAYER else None
    return Ray(boundary, faces, direction, gauge, layer, weights, is_timed, math.log(mass), depth, edge, whole)


def _along(boundary: TruncationBoundary, gauge: Array, states: States) -> Array:
    """The depth of each state along a ray, raised a little so that a whole one rounds down to itself."""
    process = boundary.process
    terms = [(name, weight) for name, weight in zip(process.names, gauge, strict=True) if weight]
    return np.asarray(sum(weight * (states[name] - process.start[name]) for name, weight in terms)) + 1e-9


def _sampled(states: States, rows: Array, weights: Array) -> tuple[Array, Array]:
    """A few of the states, with weights of the same sum. Rare ones get more than their share of the places."""
    if len(rows) > _LAYER:
        odds = 0.7 * weights / weights.sum() + 0.3 / len(rows)
        drawn = np.searchsorted(np.cumsum(odds), (np.arange(_LAYER) + 0.5) / _LAYER)
        drawn, counts = np.unique(drawn, return_counts=True)
        shares = counts * weights[drawn] / odds[drawn]
        rows, weights = rows[drawn], shares * (weights.sum() / shares.sum())
    return table_of(select(states, rows)).astype(np.int64), weights


def if_valid(compute: Callable[..., T], *arguments: Any) -> T | None:
    """None if it fails: a user's functions owe us nothing where the process cannot go."""
    try:
        with np.errstate(all="ignore"):
            return compute(*arguments)
    except AccuracyError:  # the time is up
        raise
    except Exception:
        return None


def as_far_as_valid(compute: Callable[[int], T], count: int) -> tuple[int, T | None]:
    """``compute(n)`` for the largest n up to ``count`` at which it is valid."""
    valid, invalid, n, result = 0, count + 1, count, None
    while n > valid:
        if (found := if_valid(compute, n)) is None:
            invalid = n
        else:
            valid, result = n, found
        n = (valid + invalid) // 2
    return valid, result
