"""Telling a process that has no stationary distribution from one whose mass lies beyond the truncations so far."""

from __future__ import annotations

from dataclasses import dataclass, field

import numpy as np

from mc.adaptive.exits import Face
from mc.adaptive.look import Look
from mc.errors import UnstableError

_STALLED_STATES, _STALLED_REACH = 50_000, 10**7
_STALLS = 3
_STILL, _SETTLING = 0.03, 0.15
"""Falls in the logarithm of the mass near the boundary: one that is none, and one that is none if it slows."""


class TailError(UnstableError):
    """The tail of a coordinate does not decay."""

    def __init__(self, message: str, coordinate: str = "", reach: int = 0) -> None:
        super().__init__(message)
        self.coordinate, self.reach = coordinate, reach


@dataclass
class Watch:
    """Follows the probability at the boundary, from one truncation to the next.

    If there is a stationary distribution, that probability falls faster than 1 / reach in the end.
    """

    history: list[dict[Face, tuple[int, float]]] = field(default_factory=list)

    def require_decay(self, look: Look) -> None:
        """Raise ``TailError`` once the evidence is in."""
        boundary = look.boundary
        probabilities = {face: flux.flows[0] / flux.pace for face, flux in boundary.fluxes.items()}
        self.history.append(
            {face: (boundary.reaches[face] + 1, probability) for face, probability in probabilities.items()}
        )
        for face in sorted(probabilities, key=probabilities.__getitem__, reverse=True):
            reach = boundary.reaches[face]
            is_far = boundary.chain.size > _STALLED_STATES or reach > _STALLED_REACH
            if is_far and self._has_stalled(face) and not _turns_back(look, face):
                raise TailError(
                    f"the tail of {face[0]} does not decay, even {reach:,} steps from the start: "
                    "the process is unstable, or too nearly so to be told apart",
                    face[0],
                    reach,
                )

    def _has_stalled(self, face: Face) -> bool:
        recent = [stage[face] for stage in self.history if face in stage][-_STALLS:]
        if len(recent) < _STALLS:
            return False
        reaches, probabilities = np.array(recent).T
        masses, falls = reaches * probabilities, -np.diff(probabilities) / np.maximum(np.diff(np.log(reaches)), 1e-9)
        is_giving_way = falls[-1] > max(falls[-2], 1e-3 * probabilities[-1])  # as behind a long but finite stay
        is_pressed = masses[-1] > 1e-3 and (np.diff(reaches) > 0).all()
        earlier, later = -np.diff(np.log(masses + 1e-300))
        is_still = max(earlier, later) <= _STILL or later <= earlier <= _SETTLING
        return bool(is_pressed and is_still and not is_giving_way)


def require_return(look: Look) -> None:
    """Raise ``TailError`` if the rates beyond the boundary hold no stationary distribution."""
    if endless := look.endless:
        names = " and ".join(name for name, _ in endless.ray.faces)
        turned = endless.ray.depth + endless.offsets[np.flatnonzero(~endless.rises).max(initial=0)]
        cause = f"from {turned:,.0f} steps out the drift leads away" if endless.rises[-1] else "its mass has no sum"
        raise TailError(
            f"the tail of {names} does not decay, even {endless.distance:,.0f} steps from the start: {cause}, "
            "so the process is unstable",
            endless.ray.faces[0][0],
            int(endless.distance),
        )


def _turns_back(look: Look, face: Face) -> bool:
    """Whether the rates change further out so as to stop the drift, as at a capacity or with ever more servers."""
    if look.is_constant and not look.boundary.is_birth_death:
        return False
    for profile in (each for each in look.profiles if each.ray.faces == (face,)):
        near = profile.decay[np.searchsorted(profile.offsets, profile.ray.edge)]
        is_cut_short = profile.offsets[-1] < profile.ray.usual_range / 2  # so something ends before there
        return bool(is_cut_short or profile.ray.is_single or profile.decay[-1] > max(near, 0) + 1e-3)
    return False
