"""Calling a discipline's hooks on arrays of states, and checking what they give."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np

from mc.arrays import Array
from mc.errors import InputError
from mc.states import States, evaluate, select, whole
from models import checks
from models.chain.layout import Layout


def chance_to_serve(layout: Layout, i: int, s: States, memory: Array, asked: Array) -> Array:
    """What ``serves`` says with this memory in the states in which it is asked; 0 in the others."""
    rows, chances = np.flatnonzero(asked), np.zeros(len(s))
    if len(rows):
        states, remembered = select(s, rows), np.broadcast_to(memory, len(s))[rows]
        answer = layout.system.queues[i].discipline.serves(layout.visit(i, states, remembered))
        chances[rows] = _chance(answer, states, _naming(layout, i, "serves"))
    return chances


def memories(layout: Layout, i: int, hook: str, s: States) -> Iterator[tuple[Array, Array]]:
    """Each memory that ``remember`` or ``after_service`` may give, as its chance and its value."""
    answer, what = (
        getattr(layout.system.queues[i].discipline, hook)(layout.visit(i, s, s.memory)),
        _naming(layout, i, hook),
    )
    outcomes = answer.items() if isinstance(answer, Mapping) else [(answer, 1.0)]
    total: Any = 0.0
    for memory, given in outcomes:
        chance = _chance(given, s, what)
        total = total + chance
        yield chance, whole(what, evaluate(memory, s, what))
    if (off := np.abs(np.ravel(total) - 1)).max() > checks.SUM_TOLERANCE:
        raise InputError(f"{what} gives chances that sum to {np.ravel(total)[off.argmax()]:.12g}, not 1")


def _chance(answer: Any, s: States, what: str) -> Array:
    chance = evaluate(answer, s, what).astype(float)
    if not (chance.min() >= 0 and chance.max() <= 1):
        raise InputError(f"{what} gives a chance of {chance[~((chance >= 0) & (chance <= 1))][0]:g}, outside 0 to 1")
    return chance


def _naming(layout: Layout, i: int, hook: str) -> str:
    queue = layout.system.queues[i]
    return f"queue {queue.name}: {type(queue.discipline).__name__}.{hook}"
