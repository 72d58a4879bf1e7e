"""What is studied, and on which truncations."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass
from numbers import Integral
from typing import Any, TypeVar

from mc.chain import Chain
from mc.errors import InputError, suggest
from mc.estimate import Estimate
from mc.process import Process
from mc.stationary.finite import Measurer
from mc.study.schemes import SCHEMES, Scheme
from mc.study.shapes import SHAPES, Shape

W = TypeVar("W", Shape, Scheme)


@dataclass(frozen=True)
class Plan:
    """The truncations to study."""

    sizes: tuple[int, ...]
    shapes: tuple[Shape, ...]
    schemes: tuple[Scheme, ...]

    @classmethod
    def of(cls, sizes: Iterable[int], shapes: Iterable[Shape | str], schemes: Iterable[Scheme | str]) -> Plan:
        given = list(sizes) if isinstance(sizes, Iterable) else []
        if not given or not all(isinstance(size, Integral) and 0 < size < 2**30 for size in given):
            raise InputError(f"sizes must be a list of positive whole numbers, such as 5, 10, 20, not {sizes!r}")
        ordered = tuple(sorted({int(size) for size in given}))
        return cls(ordered, _chosen("shape", shapes, SHAPES, Shape), _chosen("scheme", schemes, SCHEMES, Scheme))


@dataclass(frozen=True)
class Subject:
    """A process, its measures, and what is known of them by other means."""

    process: Process
    measurer_for: Callable[[Chain], Measurer]
    exact: Mapping[str, Estimate]
    source: str
    """Where the exact values came from."""
    prove: Callable[[int], Mapping[str, Estimate]] | None
    """Proved intervals from a box. It raises an ``InputError`` that says why there are none."""
    is_stable: bool = False


def _chosen(what: str, given: Iterable[W | str], known: Sequence[W], kind: Any) -> tuple[W, ...]:
    by_name = {way.name: way for way in known}
    chosen: dict[str, W] = {}
    for entry in [given] if isinstance(given, str | kind) else given:
        if isinstance(entry, str) and entry not in by_name:
            raise InputError(f"unknown {what} {entry!r}: {suggest(entry, by_name)}")
        way = by_name[entry] if isinstance(entry, str) else entry
        if not isinstance(way, kind):
            raise InputError(f"a {what} is a name or an instance of {kind.__name__}, not {entry!r}")
        if chosen.setdefault(way.name, way) is not way:
            raise InputError(f"two {what}s are named {way.name!r}: give each its own name")
    return tuple(chosen.values() or known)
