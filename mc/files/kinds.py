"""Telling generators, rate tables and probabilities apart."""

from __future__ import annotations

import numpy as np

from mc.arrays import Array
from mc.errors import InputError
from mc.files.matrix import Matrix

KINDS = ("generator", "rates", "probabilities")

_NEAR = 1e-3  # a sum this near 1 was meant to be 1; whether it is near enough is for the chain to say


def evident_kind(matrix: Matrix) -> str:
    """The only kind that the entries can reasonably be. Raises, naming the flag, if there are two.

    Rows that sum to 1 could be rates too, but then every answer is the same, with a step as the unit of time.
    """
    entries = matrix.entries
    diagonal = entries.diagonal()
    if (diagonal < 0).any() or (entries.data < 0).any():
        return "generator"
    sums = entries.sum(axis=1)
    fits = _is_one(sums)
    loops = diagonal.any() and not matrix.from_model_checker
    if not entries.data.any():
        return "rates"
    if (fits | ((sums == 0) & (not loops))).all():
        return "probabilities" if fits.all() or matrix.from_model_checker else "rates"
    if _is_one(entries.sum(axis=0)).all():
        raise InputError(
            "the columns sum to 1, but the rows do not: give --transpose if each column holds the probabilities "
            "from one state, or --kind rates if the entries are rates"
        )
    used = sums > 0
    if np.allclose(sums[used], 100, rtol=_NEAR) and used.sum() > 1 and not matrix.from_model_checker:
        raise InputError("each row sums to 100: add % to each entry if they are percentages, or give --kind rates")
    split = (entries != 0).sum(axis=1) > 1
    if entries.data.max() > 1 and not loops and (fits & split).sum() <= used.sum() / 2:
        return "rates"
    row = int(np.argmin(fits | (~used & (not loops))))
    name = row if matrix.labels is None else matrix.labels[row]
    raise InputError(
        f"row {name} sums to {sums[row]:.12g}, not 1: correct it if the entries are probabilities, "
        "or give --kind rates if they are rates"
    )


def _is_one(sums: Array) -> Array:
    return abs(sums - 1) <= _NEAR
