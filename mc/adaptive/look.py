"""The look beyond the boundary, which no estimate may skip: a truncation knows nothing of the rates outside it.

Events can be evaluated on any state for almost nothing. So they are evaluated along rays that lead far out, to find
how much probability lies there, whether there is a second mode, and whether the process escapes.
"""

from __future__ import annotations

import math
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from mc.adaptive.boundary import TruncationBoundary
from mc.adaptive.exits import Face
from mc.adaptive.profile import NEGLIGIBLE, RayProfile, total
from mc.adaptive.rays import as_far_as_valid
from mc.adaptive.survey import Survey
from mc.arrays import Array
from mc.states import Value, evaluate

TOO_FAR_OUT = "a measure that is given as zero is positive, but lies too far out for the memory there is"
SAFETY = 1.5
SEARCHED_STATES = 30_000
"""How far a measure that is the same in every state so far is sought where no ray finds it."""
_NEEDED_SHARE = 0.3
_SMALL, _PRESSED = 500, 0.05


@dataclass(eq=False)
class Look:
    """What lies beyond one solved truncation. It notes what it is asked, to say how far the next one must reach."""

    survey: Survey
    boundary: TruncationBoundary
    needs_every_face: bool = False
    """Whether an error hangs on rare paths, which may cross any face."""
    _asked: list[tuple[list[Array], float]] = field(default_factory=list)

    @cached_property
    def profiles(self) -> list[RayProfile]:
        return self.survey.profiles(self.boundary)

    @cached_property
    def is_constant(self) -> bool:
        """Whether the rates are the same outside as at the boundary, so that the tails go on as they began."""
        return self.survey.is_constant(self.boundary)

    @property
    def is_used(self) -> bool:
        return "is_constant" in vars(self) or "profiles" in vars(self)

    def forget(self) -> None:
        self._asked.clear()

    @property
    def is_worthwhile(self) -> bool:
        """Before an error is known, a look pays only if it is nearly free, or if the mass presses outwards."""
        boundary = self.boundary
        if self.is_used or len(boundary.process.names) == 1:
            return True
        assert boundary.chain.exits is not None
        return boundary.chain.size > _SMALL and float(boundary.pi @ (boundary.chain.exits.totals > 0)) > _PRESSED

    @cached_property
    def is_exact(self) -> bool:
        """Whether the profiles are the distribution itself, as for a birth-death chain."""
        if not self.boundary.is_birth_death or self.survey.is_absorbing:
            return False
        is_whole = (each.offsets[-1] >= each.ray.usual_range or not each.is_open for each in self.profiles)
        return len(self.profiles) == len(self.boundary.reaches) and all(is_whole) and self.survey.has_unit_steps

    @cached_property
    def mass(self) -> float:
        """The probability outside, in units of that inside. Where the rates are constant, the tails have told it."""
        return 0.0 if self._is_plain else total([each.log_masses for each in self.profiles])

    @property
    def has_mode(self) -> bool:
        return not self._is_plain and any(each.rises.any() for each in self.profiles)

    @property
    def endless(self) -> RayProfile | None:
        """A ray along which the mass has no finite sum."""
        return None if self._is_plain else next((each for each in self.profiles if each.is_endless), None)

    def sum_of(self, function: Value, centre: float = 0.0, size: float = 0.0) -> float:
        """The sum of the mass outside times a function's distance from a centre. ``size`` is that of the answer."""
        terms = [each.log_terms(_values(function, each, centre)) for each in self.profiles]
        self._asked.append((terms, size))
        return total(terms)

    def sum_at_ends(self, function: Value, size: float) -> float:
        """As ``sum_of``, for a function of the state in which the process is absorbed."""
        terms = [each.log_terms(self.survey.at_ends(each, function)) for each in self.profiles]
        self._asked.append((terms, size))
        return total(terms)

    def note_barriers(self) -> bool:
        """Ask for every barrier that can be reached, such as a capacity: a measure may be zero up to there."""
        terms = [
            np.where((np.arange(len(each.offsets)) == each.last) & (not each.is_open), each.log_masses, -np.inf)
            for each in ([] if self._is_plain else self.profiles)
        ]
        if is_reached := total(terms) > math.exp(NEGLIGIBLE):
            self._asked.append((terms, 0.0))
        return is_reached

    @property
    def diverges(self) -> bool:
        """Whether something that was asked has no finite sum along a ray whose mass is known well."""
        ends = ((each, part[-1]) for terms, _ in self._asked for each, part in zip(self.profiles, terms, strict=True))
        return any(each.ray.is_single and each.log_masses[-1] < math.inf == end for each, end in ends)

    def wanted(self, tol: float) -> dict[Face, int]:
        """The reaches that would take in all that was asked, wherever the tails inside cannot tell them."""
        if self._is_plain and not self._asked:
            return {}
        reaches: dict[Face, int] = {}
        start = np.array(list(self.boundary.process.start.values()))
        masses = [([each.log_masses for each in self.profiles], self.boundary.pi.sum())]
        for terms, size in masses * (self.has_mode or not self._asked) + self._asked:
            kept = zip(self.profiles, terms, strict=True)
            terms = [np.where((part < math.inf) & (not each.is_endless), part, -np.inf) for each, part in kept]
            whole = np.logaddexp.reduce(np.concatenate([[math.log(size) if size else -np.inf], *terms]))
            for each, part in zip(self.profiles, terms, strict=True):
                place = each.place_for(part, max(whole + math.log(_NEEDED_SHARE * min(tol, 1)), NEGLIGIBLE - 20))
                is_trap = each.log_masses[:place].max(initial=-np.inf) > each.log_density[0]
                if not (place and (each.ray.is_single or each.rises[:place].any() or is_trap or not size)):
                    continue
                depths = each.settled[:, : place + 1] - start[:, None]
                for name, sign in self.boundary.extents:
                    depth = int((sign * depths[each.ray.names.index(name)]).max())
                    reaches[name, sign] = max(reaches.get((name, sign), 0), depth)
        return {face: reach for face, reach in reaches.items() if reach > self.boundary.extents[face]}

    def distant_mode(self) -> dict[str, int] | None:
        """The likeliest state outside, if the whole truncation is negligible beside it and the drift leads there."""
        for each in [] if self._is_plain else self.profiles:
            peak = int(np.argmax(each.log_density))
            is_direct = each.ray.is_single or (each.decay[: max(peak - 1, 1)] < 0).all()
            if is_direct and len(each.ray.faces) == 1 and each.log_density[peak] > 100 and each.inward[peak] > 0:
                return dict(zip(each.ray.names, each.settled[:, peak].tolist(), strict=True))
        return None

    def described(self) -> str:
        """How far the look went."""
        if self._is_plain:
            return f"the rates are constant outside, as far as {self.survey.constant_range:,.0f} steps from the start"
        rays = [each for each in self.profiles if len(each.ray.faces) == 1]
        return ", ".join(
            f"{name} {'up' if sign > 0 else 'down'} to {each.settled[each.ray.names.index(name), each.last]:,}"
            for each in rays
            for name, sign in each.ray.faces
        )

    @property
    def _is_plain(self) -> bool:
        return not self.survey.is_absorbing and not self.boundary.is_birth_death and self.is_constant


def _values(function: Value, profile: RayProfile, centre: float) -> Array:
    """A row for each offset, as far as the function is finite."""

    def rows(count: int) -> Array:
        states = profile.ray.states(profile.offsets[:count])
        values = np.broadcast_to(evaluate(function, states, "a measure"), len(states)).reshape(count, -1) - centre
        is_finite = np.isfinite(values).all(axis=1)
        return values if is_finite.all() else values[: np.argmin(is_finite)]

    values = as_far_as_valid(rows, profile.last + 1)[1]
    return np.zeros((1, profile.ray.layer.shape[1])) if values is None or not len(values) else values
