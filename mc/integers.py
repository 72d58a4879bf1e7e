"""Coordinates whose arithmetic cannot overflow unnoticed."""

from __future__ import annotations

from collections.abc import Callable
from functools import cache
from typing import Any

import numpy as np

_LARGEST = 2.0**56
"""So that sums of results, which are not checked, still fit in 64 bits."""
_GROWING: dict[Any, Any] = {
    np.multiply: np.multiply,
    np.power: np.power,
    np.square: np.square,
    np.matmul: np.matmul,
    np.left_shift: lambda x, shift: x * 2.0**shift,
}
_CLOSED = {np.add, np.subtract, np.negative, np.multiply, np.square}
"""They take integers to integers, and lose little in floating point."""
_ON_DIGITS = {np.bitwise_and, np.bitwise_or, np.bitwise_xor, np.invert, np.left_shift, np.right_shift, np.remainder}


class Integers(np.ndarray):
    """An array of whole numbers. A product or a power that 64 bits might not hold becomes floating point.

    Unsigned ones wrap around, since that is what they are for.
    """

    def __array_ufunc__(self, ufunc: Any, method: str, *inputs: Any, **options: Any) -> Any:
        plain = [np.asarray(each) if type(each) is Integers else each for each in inputs]
        if method == "__call__" and not options and ufunc not in _GROWING:
            return _guarded(ufunc(*plain))
        if any(getattr(type(each), "is_symbolic", False) for each in inputs):  # a proof checks its own products
            return getattr(ufunc, method)(*plain, **options)
        if type(options.get("where")) is Integers:
            options["where"] = np.asarray(options["where"])
        if "out" in options:
            options["out"] = tuple(map(_plain, options["out"]))
        if ufunc in _GROWING and self.dtype != np.uint64 and all(np.asarray(x).dtype.kind in "biuO" for x in plain):
            with np.errstate(all="ignore"):
                floats = [np.asarray(each, dtype=float) for each in plain]
                wide = _GROWING[ufunc](*floats) if method == "__call__" else None
                if wide is None and method in ("reduce", "accumulate"):
                    wide = getattr(ufunc, method)(*floats, axis=options.get("axis", 0))
            is_mask = ufunc is np.left_shift or (ufunc is np.power and np.ndim(plain[0]) == 0 and plain[0] == 2)
            if wide is not None and np.abs(wide).max(initial=0) > (2.0**62 if is_mask else _LARGEST):
                if (out := options.get("out", [None])[0]) is None or out.dtype.kind != "f":
                    return _widened(wide, ufunc, plain) if method == "__call__" else wide
                np.copyto(out, wide, where=options.get("where", True))
                return out
        return _guarded(getattr(ufunc, method)(*plain, **options))

    def __array_function__(self, function: Any, types: Any, arguments: Any, options: Any) -> Any:
        result = super().__array_function__(function, types, arguments, options)
        return _guarded(result) if function in _COMBINING else result


class _Widened(np.ndarray):
    """Such a result. It has lost its last digits, so a remainder or a hash works out the ``exact`` integers."""

    exact: Callable[[], Any] | None = None

    def __array_ufunc__(self, ufunc: Any, method: str, *inputs: Any, **options: Any) -> Any:
        is_whole = method == "__call__" and options.keys() <= {"out"} and all(map(_is_whole, inputs))
        if is_whole and ufunc in _ON_DIGITS:
            exact = ufunc(*(_exactly(each)() for each in inputs))
            if np.abs(wide := exact.astype(float)).max(initial=0) <= _LARGEST:
                return exact.astype(np.int64).view(Integers)
            return _widened(wide, np.positive, [exact])
        if "out" in options:
            options["out"] = tuple(map(_plain, options["out"]))
        result = getattr(ufunc, method)(*map(_plain, inputs), **options)
        return _widened(result, ufunc, list(inputs)) if is_whole and ufunc in _CLOSED else result


def _widened(result: Any, ufunc: Any, inputs: list[Any]) -> Any:
    if type(result) is np.ndarray and np.isfinite(result).all():  # or the integers might fill the memory
        result, parts = result.view(_Widened), [_exactly(each) for each in inputs]
        result.exact = cache(lambda: ufunc(*(part() for part in parts)))
    return result


def _exactly(value: Any) -> Callable[[], Any]:
    """What gives it as Python's integers, which are too slow to work out unless they are needed."""
    if type(value) is _Widened and value.exact:
        return value.exact
    kept = np.array(value)
    return lambda: kept.astype(object)


def _is_whole(value: Any) -> bool:
    if type(value) is _Widened:
        return value.exact is not None
    return isinstance(value, int) or (isinstance(value, np.ndarray | np.generic) and value.dtype.kind in "biu")


def _plain(value: Any) -> Any:
    return np.asarray(value) if type(value) in (Integers, _Widened) else value


_COMBINING = {np.where, np.select, np.choose, np.stack, np.vstack, np.column_stack, np.concatenate, np.broadcast_to}


def _guarded(result: Any) -> Any:
    return result.view(Integers) if type(result) is np.ndarray and result.dtype.kind == "i" else result
