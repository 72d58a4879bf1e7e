"""Names for the array types used throughout."""

from typing import Any, TypeAlias

from numpy.typing import NDArray

Array: TypeAlias = NDArray[Any]
Sparse: TypeAlias = Any  # a scipy.sparse.csr_array; SciPy ships no types

EPSILON = 2.0**-52


def frozen(array: Array) -> Array:
    """A read-only view, for the arrays that a solution hands out."""
    view = array.view()
    view.flags.writeable = False
    return view
