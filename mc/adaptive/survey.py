"""Evaluating the events of a process along the rays of one truncation after another."""

from __future__ import annotations

from dataclasses import dataclass, field, replace

import numpy as np

from mc.adaptive.along import RayJumps
from mc.adaptive.boundary import Face, TruncationBoundary
from mc.adaptive.drift import Moves, Relaxed, relaxed
from mc.adaptive.profile import RayProfile
from mc.adaptive.rays import FURTHEST, Ray, as_far_as_valid, if_valid, rays_from
from mc.arrays import Array
from mc.process import Process
from mc.states import States, Value, evaluate, select, table_of

_MANY_BRANCHES = 150
_WINDOW = 361


@dataclass(eq=False)
class Survey:
    """It keeps what one truncation has shown for the next. A state with no jump is an end if ``is_absorbing``."""

    process: Process
    is_absorbing: bool = False
    has_one_mode: bool = False
    """Whether that is known, and stability too."""
    has_unit_steps: bool = True
    constant_range: float = 0.0
    _constant: set[Face] = field(default_factory=set)
    _relaxed: dict[Face, Relaxed | None] = field(default_factory=dict)

    def is_constant(self, boundary: TruncationBoundary) -> bool:
        """Whether every rate stays the same along every ray, from the boundary on."""
        if boundary.reaches.keys() <= self._constant:
            return True
        rays = list(rays_from(boundary))
        offsets = [ray.few_offsets(ray.usual_range)[1:] for ray in rays]
        # A short way first: an event may have a branch for each customer.
        for places in (np.array([0, 4]), np.array([0, *range(2, 48, 3)])):
            some = [each[places.clip(max=len(each) - 1)] for each in offsets]
            if not if_valid(self._repeats, rays, some):
                return False
        self._constant |= boundary.reaches.keys()
        self.constant_range = min(ray.depth + each[-1] for ray, each in zip(rays, offsets, strict=True))
        return True

    def profiles(self, boundary: TruncationBoundary) -> list[RayProfile]:
        found: list[RayProfile] = []
        with np.errstate(all="ignore"):
            for ray in rays_from(boundary, boundary.is_birth_death and not self.is_absorbing):
                profile = self._profile(boundary, ray, ray.usual_range, found)
                if profile and not profile.is_falling:
                    profile = self._profile(boundary, ray, FURTHEST, found)
                found += [profile] if profile else []
        return found

    def at_ends(self, profile: RayProfile, function: Value) -> Array:
        """For each state of a ray, the rate of absorption times the size of a function at the end."""

        def rows(count: int) -> Array:
            states = profile.ray.states(profile.offsets[:count])
            moves = Moves.of(self.process, states)
            targets = moves.targets(states, self.process.names)
            ending = np.flatnonzero(Moves.of(self.process, targets).is_stuck)
            sizes = np.abs(evaluate(function, select(targets, ending), "a function") * 1.0) if len(ending) else 0.0
            return np.bincount(moves.sources[ending], moves.rates[ending] * sizes, len(states)).reshape(count, -1)

        values = as_far_as_valid(rows, profile.last + 1)[1]
        return np.zeros((1, profile.ray.layer.shape[1])) if values is None else np.nan_to_num(values, posinf=1e300)

    def _repeats(self, rays: list[Ray], offsets: list[Array]) -> bool:
        tables = [
            table_of(ray.states(each)).reshape(-1, len(each), ray.layer.shape[1])
            for ray, each in zip(rays, offsets, strict=True)
        ]
        states = States(self.process.names, np.concatenate(tables, axis=2).reshape(len(self.process.names), -1))
        is_timed = ~self.process.is_instant(states)
        for timed in (True, False):
            rows = np.flatnonzero(is_timed == timed)
            some = States(self.process.names, table_of(select(states, rows)))
            for event in self.process.events if len(rows) else ():
                for jumps in event.jumps(some) if event.instant != timed else ():
                    rates = np.zeros((len(offsets[0]), len(states) // len(offsets[0])))
                    rates.flat[rows[jumps.sources]] = jumps.rates
                    if (rates != rates[0]).any() or (timed and self._has_long_steps(jumps.steps, rays)):
                        return False
        return True

    def _has_long_steps(self, steps: dict[str, Array], rays: list[Ray]) -> bool:
        """A step that grows with its own coordinate, as a catastrophe does, is no constant rate."""
        moved = ((ray, steps[name]) for ray in rays for name, _ in ray.faces if name in steps)
        return any(np.abs(step).max() > ray.usual_range / 64 for ray, step in moved)

    def _profile(
        self, boundary: TruncationBoundary, ray: Ray, furthest: float, axes: list[RayProfile]
    ) -> RayProfile | None:
        if (jumps := RayJumps.of(self.process, ray, furthest, self.is_absorbing)) is None:
            return None
        if not ray.is_dense and jumps.oscillates:
            return self._profile(boundary, replace(ray, is_dense=True), furthest, axes)
        self.has_unit_steps &= jumps.is_birth_death
        ray, offsets, flows, size = jumps.ray, jumps.offsets, jumps.frozen, ray.layer.shape[1]
        states, decay = ray.states(offsets), flows.decay()
        settled = table_of(states)[:, int(np.argmax(ray.weights * ray.is_timed)) :: size]
        if ray.is_single:
            inward = flows.inward(decay)
        else:
            inward = flows.pace  # only its change along the ray counts
            if len(ray.faces) > 1:
                decay = self._on_diagonal(jumps, decay, [each for each in axes if each.ray.faces[0] in ray.faces])
            elif decay[0] == np.inf or (not self.is_absorbing and jumps.repeats):
                decay = np.full(len(offsets), ray.decay)
            elif jumps.averaged:
                decay, inward = _combined(decay, jumps.averaged.decay()), jumps.averaged.pace
            elif view := self._relaxed_view(boundary, jumps, decay, furthest):
                distances = ray.depth + offsets
                decay = _combined(decay, np.interp(distances, view.distances, view.decay.clip(max=700)))
                nearest = np.searchsorted(view.distances, distances).clip(max=len(view.distances) - 1)
                shifts = np.outer(ray.direction, distances - view.distances[nearest]).astype(np.int64)
                settled, inward = view.states[:, nearest] + shifts, view.pace[nearest]
        decay = _smoothed(decay) if ray.is_dense else decay
        assert boundary.chain.origin is not None
        is_outside = ~(jumps.moves.is_stuck & self.is_absorbing)
        if keeps := boundary.chain.origin.truncation:
            is_outside &= ~keeps(states)
        profile = RayProfile(ray, offsets, decay, inward, settled, is_outside.reshape(-1, size), flows.absorption)
        if profile.is_endless and (stop := if_valid(jumps.first_stop, self.process)):
            return self._profile(boundary, replace(ray, last_offset=stop), furthest, axes)
        return profile

    def _on_diagonal(self, jumps: RayJumps, decay: Array, axes: list[RayProfile]) -> Array:
        """That of independent coordinates, but where all of them drift outwards. A growing total alone means little."""
        apart = sum(np.interp(jumps.offsets, each.offsets, each.decay.clip(0, 700)) for each in axes)
        is_rising = jumps.all_drift_outwards & (decay < 0) & (not self.has_one_mode)
        is_barred = jumps.offsets > min((each.offsets[each.last] for each in axes if not each.is_open), default=np.inf)
        return np.where(is_barred, np.inf, np.where(is_rising, decay, np.maximum(apart, jumps.ray.decay)))

    def _relaxed_view(
        self, boundary: TruncationBoundary, jumps: RayJumps, decay: Array, furthest: float
    ) -> Relaxed | None:
        """None if the other coordinates stay as they are in the layer."""
        ray, last = jumps.ray, jumps.offsets[-1]
        (face,), view = ray.faces, self._relaxed.get(ray.faces[0])
        if view and view.distances[-1] >= min(furthest, last) / 64:
            return view
        has_failed = view is None and face in self._relaxed
        if self.has_one_mode or has_failed or ray.is_dense or jumps.moves.branches > _MANY_BRANCHES:
            return None
        if (decay > 0).all() and (self.process.single_well or not jumps.others_respond):
            return None
        few = ray.few_offsets(furthest)
        few = few[few <= last]
        free = np.unique([ray.names.index(name) for name, _ in boundary.reaches if name != face[0]]).astype(np.int64)
        for count in (len(few), len(few) * 2 // 3, len(few) // 3):  # the far walkers may meet rates that overflow
            if found := if_valid(relaxed, self.process, ray, few[:count], free, self.is_absorbing):
                is_misled = found.decay[0] < 0 < decay[0]  # about the layer, where the truth is known
                self._relaxed[face] = None if is_misled else found
                break
        return self._relaxed.setdefault(face, None)


def _smoothed(decay: Array) -> Array:
    """The mean over many neighbouring offsets, up to the first barrier."""
    count, window = int(np.argmax(np.append(decay, np.inf) == np.inf)), np.hanning(_WINDOW)
    if count <= _WINDOW:
        return decay
    means = np.convolve(decay[:count], window / window.sum(), "valid")
    return np.append(np.pad(means, _WINDOW // 2, "edge"), decay[count:])


def _combined(frozen: Array, settled: Array) -> Array:
    """The slower of two decays: with the other coordinates as in the layer, and once they have settled.

    The layer leans towards the phases that lead outwards, so it alone cannot show that the process escapes.
    """
    is_last_rise = np.logical_and.accumulate(frozen[::-1] <= 0)[::-1]
    is_mistaken, is_barred = is_last_rise & (settled[-1] > 0) & (settled > 0), (frozen == np.inf) & (settled >= 700)
    return np.where(is_barred, np.inf, np.where(is_mistaken, settled, np.minimum(frozen, settled)))
