"""The far terms of a Fourier series, by interpolation, for a distribution whose breakpoints lie on a lattice.

If every fixed time is a multiple of h, the transform is a function of s and of exp(-s h). The second repeats along the
line of inversion. At the points where it has one value, what is left of the transform is analytic in 1 / s, so a few of
those points give all the others. Jumps and corners, which need very many terms, then cost few values.
"""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from mc.arrays import Array

KNOWN_CYCLES = 3.5
"""The series must have the terms of so many cycles, after each of which exp(-s h) repeats."""
_NEAR, _FAR = np.array([-1, 1, -2, 2, -3, 3]), np.array([-6, 6, -24, 24])
_CYCLES = 512


def far_values(values: Array, transform: Callable[[Array], Array], step: complex, first: complex, cycle: int) -> Array:
    """The transform at first + k step, for many more k than its ``values`` have, where ``cycle`` steps are a cycle.

    There are two rows. The second leaves out two of the ten nodes, so that their difference shows the error.
    """
    places = np.arange(cycle // 2 + 1)  # a real distribution has conjugate values at the other half
    nodes = places[:, None] + cycle * np.append(_NEAR, _FAR)
    known = np.empty(nodes.shape, complex)
    known[:, : len(_NEAR)] = values[np.abs(nodes[:, : len(_NEAR)])]
    known[:, len(_NEAR) :] = transform(first + step * np.abs(nodes[:, len(_NEAR) :]).ravel()).reshape(len(places), -1)
    known = np.where(nodes < 0, known.conj(), known)

    turns = np.arange(int(KNOWN_CYCLES), _CYCLES + 1)
    wanted = places[:, None] + cycle * np.append(turns, -turns)
    rows = np.empty((2, cycle * (_CYCLES + 1)), complex)
    for row, kept in zip(rows, (slice(None), slice(2, None)), strict=True):
        found = _interpolated(1 / (first + step * nodes[:, kept]), known[:, kept], 1 / (first + step * wanted))
        row[np.abs(wanted)] = np.where(wanted < 0, found.conj(), found)
        row[: len(values)] = values
    return rows[:, : cycle * _CYCLES]


def _interpolated(nodes: Array, values: Array, points: Array) -> Array:
    """A polynomial for each row, in Newton's form. It begins with the last nodes, which lie nearest to the points."""
    nodes, differences = nodes[:, ::-1], values[:, ::-1].copy()
    for order in range(1, nodes.shape[1]):
        differences[:, order:] = np.diff(differences[:, order - 1 :]) / (nodes[:, order:] - nodes[:, :-order])
    total = np.zeros_like(points)
    for k in reversed(range(nodes.shape[1])):
        total = total * (points - nodes[:, k, None]) + differences[:, k, None]
    return total
