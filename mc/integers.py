"""Coordinates whose arithmetic cannot overflow unnoticed."""

from __future__ import annotations

from contextlib import suppress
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
_CARRYING = {np.add, np.subtract, np.multiply, np.negative}
_ON_BITS = {np.bitwise_and, np.bitwise_or, np.bitwise_xor, np.invert, np.left_shift, np.right_shift, np.remainder}


class Integers(np.ndarray):
    """An array of whole numbers. A product or a power that 64 bits might not hold becomes floating point."""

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
        if ufunc in _GROWING and all(np.asarray(each).dtype.kind in "biuO" for each in plain):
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
    """Such a result. It has lost its low bits, so a hash, which wants those, gets the ``wrapped`` integers instead."""

    wrapped: Any = None

    def __array_ufunc__(self, ufunc: Any, method: str, *inputs: Any, **options: Any) -> Any:
        whole = [each.wrapped if type(each) is _Widened else _plain(each) for each in inputs]
        is_whole = method == "__call__" and all(map(_is_whole, whole))
        if is_whole and ufunc in _ON_BITS:
            return _guarded(ufunc(*whole))
        if "out" in options:
            options["out"] = tuple(map(_plain, options["out"]))
        result = getattr(ufunc, method)(*map(_plain, inputs), **options)
        return _widened(result, ufunc, whole) if is_whole and ufunc in _CARRYING else result


def _widened(result: Any, ufunc: Any, inputs: list[Any]) -> Any:
    if type(result) is np.ndarray:
        with suppress(OverflowError, ValueError):  # a constant beyond 64 bits, or a negative power
            (result := result.view(_Widened)).wrapped = ufunc(*inputs)
    return result


def _is_whole(value: Any) -> bool:
    return isinstance(value, int) or (isinstance(value, np.ndarray | np.generic) and value.dtype.kind in "biu")


def _plain(value: Any) -> Any:
    return np.asarray(value) if type(value) in (Integers, _Widened) else value


_COMBINING = {np.where, np.select, np.choose, np.stack, np.vstack, np.column_stack, np.concatenate, np.broadcast_to}


def _guarded(result: Any) -> Any:
    return result.view(Integers) if type(result) is np.ndarray and result.dtype.kind == "i" else result
