"""The test for hidden errors: how far the error of an iteration can exceed its residual.

The ratio is huge if the chain is nearly decomposable. It is measured on A v = 0, whose answer is known (constant, or
zero if there are exits), and in which every state counts alike however unlikely it is.
"""

from __future__ import annotations

import math

import numpy as np

from mc.arrays import EPSILON, Array
from mc.linear.base import BreakdownError
from mc.linear.gmres import length_of
from mc.linear.refinement import RestartedSolve

_NEAR_ZERO = 1e-3
_BAD_LUCK = 1e-4
"""About how likely it is, at most, that the means of the noise on two wells are too close for the probe to see."""
_SAFETY = 5.0
"""The worst ratio may fall between two looks at it."""


def condition_number(probe: RestartedSolve) -> float:
    """Run a solve from the right that ``is_watched``, and note how small the residual is before v nears the answer.

    With exits the slowest error is positive, so v starts near 1. Without, it starts as noise, since any pattern
    might have the same mean on two wells. Their means then differ only faintly, and v must come nearer than that.
    """
    size, is_singular = probe.matrix.size, probe.matrix.is_singular
    start, accuracy = (noise(size), _BAD_LUCK * contrast(size)) if is_singular else (1 + noise(size), _NEAR_ZERO)
    scale, condition = length_of(probe.iteration.feedback(np.ones(size))) or 1.0, 1.0

    def distance(v: Array, error: Array) -> float:
        nonlocal condition
        largest = float(np.abs(v).max())
        left, rounding = (float(np.ptp(v.real)), EPSILON * largest) if is_singular else (largest, EPSILON)
        if probe.norms and left:
            condition = max(condition, left / max(probe.norms[-1] / scale, rounding))
        return min(left / accuracy, 10.0)  # small steps, so that the ratio is seen near its worst

    solved = probe.run(np.zeros(size), start.astype(probe.matrix.dtype, copy=False), distance)
    if not distance(solved.x, solved.error) <= 1:
        raise BreakdownError(f"{probe.name} cannot vouch for its answer: a part of the chain is nearly closed")
    return _SAFETY * condition


def noise(size: int) -> Array:
    """Numbers between -1/2 and 1/2, the same in every run."""
    return np.random.default_rng(0).random(size) - 0.5


def contrast(size: int) -> float:
    """About how far the means of the noise on two parts differ, where that is least: on two even halves."""
    return 0.5 / math.sqrt(size)
