"""The fate of the paths that leave a truncation, when their probability does not fall as it grows."""

from __future__ import annotations

import numpy as np

from mc.absorption.passage import FarField, Passage
from mc.adaptive.look import Look

_SAFETY = 3.0


def far_field(passage: Passage, look: Look) -> FarField:
    """A path escapes if the drift leads away for ever, and absorption is already unlikely from half the depth."""
    boundary, walk = look.boundary, passage.walk
    axes = [each for each in look.profiles if len(each.ray.faces) == 1]
    if not (faces := [each.ray.faces[0] for each in axes if each.escapes]):
        endless = [each for each in axes if each.is_endless]
        is_recurrent = bool(endless) and len(axes) == len(boundary.reaches) and all(each.returns for each in axes)
        return FarField(takes_forever=bool(endless), is_recurrent=is_recurrent)
    is_deep = np.logical_or.reduce([2 * boundary.depths(face) >= boundary.reaches[face] for face in faces])
    is_deep_end = (is_deep & walk.is_end).any()
    absorbed = sum(passage.from_each_state(walk.chain.rates @ walk.is_end))
    returning = 1.0 if is_deep_end else min(_SAFETY * float(np.max(absorbed, where=is_deep, initial=0)), 1.0)
    total = boundary.exit_rates.sum()
    shares = {face: float(flux.rate / total) for face, flux in boundary.fluxes.items()}
    unsure = {face: share * (returning if face in faces else 1.0) for face, share in shares.items()}
    leading = tuple(face for face, part in unsure.items() if part >= 0.01 * max(unsure.values()))
    return FarField(sum(shares[face] for face in faces), sum(unsure.values()), returning < 0.5, leading=leading)
