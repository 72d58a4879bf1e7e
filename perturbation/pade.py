"""Pade approximants: the ratio of two polynomials that has a given start of a series."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
from numpy.polynomial.polynomial import polyval
from scipy.linalg import toeplitz

from mc.arrays import Array
from mc.estimate import Estimate

_FADED = 1e-4


def pade_value(coefficients: Sequence[Estimate], eps: float | Array) -> Array:
    """The diagonal approximant at eps; for an odd order the numerator has the higher degree.

    The denominator is the least-squares solution of smallest norm, which stays sound when the function is itself a
    ratio of lower degree. The variable is first scaled so that the coefficients are about equally large.
    """
    values = np.array([each.value for each in coefficients])
    nonzero = np.flatnonzero(values)
    if len(nonzero) and coefficients[nonzero[-1]].relative_error > _FADED:  # the zeros after it are lost, not zero
        values = values[: nonzero[-1] + 1]
    growth = 0.0 if len(nonzero) < 2 else np.polyfit(nonzero, np.log(np.abs(values[nonzero])), 1)[0]
    scaled = np.zeros(len(values))
    scaled[nonzero] = np.sign(values[nonzero]) * np.exp(np.log(np.abs(values[nonzero])) - growth * nonzero)
    below = (len(values) - 1) // 2
    above = len(values) - 1 - below
    products = toeplitz(scaled, np.eye(1, below + 1)[0] * scaled[0])
    rest = np.linalg.lstsq(products[above + 1 :, 1:], -products[above + 1 :, 0], rcond=1e-15)[0] if below else []
    denominator = np.append(1.0, rest)
    with np.errstate(all="ignore"):
        x = np.asarray(eps) * np.exp(growth)
        return polyval(x, products[: above + 1] @ denominator) / polyval(x, denominator)
