"""Linear programs. Their solutions are only proposals: whatever a proof takes from one, it checks."""

from __future__ import annotations

import numpy as np
from scipy import sparse

from mc.arrays import EPSILON, Array, Sparse

_BALANCING_ROUNDS = 4
_FAR = 1e6
_OPTIONS = {"primal_feasibility_tolerance": 1e-9, "dual_feasibility_tolerance": 1e-9}


def minimise(costs: Array, rows: Sparse, limits: Array, lowest: Array | None = None) -> Array | None:
    """The x >= lowest with rows x <= limits that costs least; None if none was found."""
    from scipy.optimize import linprog

    rows, by_row, by_column = _balanced(rows)
    costs = costs * by_column
    lowest = np.full(len(costs), -np.inf) if lowest is None else lowest / by_column
    bounds = np.column_stack([lowest, np.full(len(costs), np.inf)])
    found = linprog(costs / (np.abs(costs).max() or 1), rows, limits * by_row, bounds=bounds, options=_OPTIONS)
    return None if found.x is None else found.x * by_column


def minimise_closely(costs: Array, rows: Sparse, limits: Array) -> Array | None:
    """As ``minimise``. If x breaks the limits by more than rounding, a second program corrects it under a lens."""
    if (x := minimise(costs, rows, limits)) is None:
        return None
    slack, noise = limits - rows @ x, 16 * EPSILON * (np.abs(limits) + abs(rows) @ np.abs(x))
    if (slack + noise >= 0).all():
        return x
    lens = 1 / -slack.min()
    correction = minimise(costs, rows, np.minimum(lens * (slack + noise / 8), _FAR))
    return x if correction is None else x + correction / lens


def _balanced(matrix: Sparse) -> tuple[Sparse, Array, Array]:
    """The matrix with the largest entry of each row and column near 1, and the factors that make it so."""
    matrix = sparse.coo_array(matrix, copy=True)
    factors = [np.ones(size) for size in matrix.shape]
    for _ in range(_BALANCING_ROUNDS):
        for total, places in zip(factors, matrix.coords, strict=True):
            largest = np.zeros(len(total))
            np.maximum.at(largest, places, np.abs(matrix.data))
            factor = np.where(largest > 0, largest, 1) ** -0.5
            total *= factor
            matrix.data *= factor[places]
    return matrix, factors[0], factors[1]
