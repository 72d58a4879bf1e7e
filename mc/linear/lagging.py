"""The errors of the entries that an iteration settles last, as in a far tail, which the residual hardly shows.

An entry with no correct digit may be any number of times too small, even zero, so its change does not tell its error.
But it is no larger than those that lie before it. So if all such entries lack no more than the sum of their errors,
the r-th largest lacks no more than that sum over r.
"""

from __future__ import annotations

import numpy as np

from mc.arrays import Array
from mc.compiled import compiled

_NO_DIGIT = 0.25
"""As a relative error."""
_EXPONENTS, _MANTISSA_BITS = 2**11, 52


@compiled
def raise_lagging(x: Array, errors: Array) -> None:
    """Raise the errors in place. Those between two powers of 2 share a rank, which spares sorting them."""
    counts, total, bits = np.zeros(_EXPONENTS), 0.0, errors.view(np.int64)
    for i in range(len(x)):
        if _NO_DIGIT * abs(x[i]) <= errors[i] < np.inf:
            counts[bits[i] >> _MANTISSA_BITS] += 1
            total += errors[i]
    floors = total / np.cumsum(counts[::-1])[::-1]
    for i in range(len(x) if total else 0):
        if _NO_DIGIT * abs(x[i]) <= errors[i] < np.inf:
            errors[i] = max(errors[i], floors[bits[i] >> _MANTISSA_BITS])
