"""Calling a hook. Every method comes through ``ask``, so every method gets the same checks."""

from __future__ import annotations

import math
import zlib
from collections.abc import Callable, Generator
from typing import Any

import numpy as np

from mc.arrays import Array
from mc.errors import InputError
from mc.states import UnknownCoordinateError
from models.core.outcomes import Outcome, as_arrivals, as_condition, as_memories, as_moves
from models.core.rule import Rule, is_built_in
from models.core.views import View

_FORMS: dict[str, Callable[[Any, View], list[Outcome]]] = {
    "next_queue": as_moves,
    "arrivals": as_arrivals,
    **dict.fromkeys(("serves", "begins_visit", "begins_round"), as_condition),
    **dict.fromkeys(("remember", "after_service", "after_visit", "at_round_start"), as_memories),
}
_ADVICE = {
    "truth value of an array": "gets many states at once: use numpy.where, & and | in place of if, and and or",
    "read-only": "cannot change what it sees: return the new value, as in return visit.memory + 1",
}
_VERBS = ("gives", "gets", "must", "cannot", "sends", "sets", "brings", "has ")
_SAMPLED_ROWS = 512
"""A few states are repeated to make so many, since a builder may ask about each only once."""
_LONE_ROWS = 4


class HookError(InputError):
    """A hook is at fault, and the message names it."""


def ask(rule: Rule, hook: str, view: View) -> list[Outcome]:
    """The checked answer of a hook in the view's states. A condition is one outcome, whose weight is its probability.

    Raises
    ------
    InputError
        The answer is malformed, or is no function of each state by itself. The message names the hook.
    """
    seen: dict[tuple[str, Any], Any] = {}

    def read(what: str, which: Any) -> Any:
        seen[what, which] = view._read(what, which)
        return seen[what, which]

    watched = type(view)(view._system, len(view), read, view._at, rule.memory_parts)
    try:
        outcomes = _answer(rule, hook, watched)
        if not is_built_in(type(rule)) and all(isinstance(column, np.ndarray) for column in seen.values()):
            _require_pure(rule, hook, watched, outcomes, list(seen.values()))
        if hook != "serves" and ("length", view._at) in seen and any(outcome.memory for outcome in outcomes):
            _require_declared_gates(rule, view)
    except (UnknownCoordinateError, HookError):  # the chain of one visit lacks the other queues, and its method says so
        raise
    except InputError as error:
        is_clause = str(error).lstrip().startswith(_VERBS)
        raise HookError(f"{naming(rule, hook, view)}{' ' if is_clause else ': '}{str(error).lstrip()}") from error
    return outcomes


def naming(rule: Rule, hook: str, view: View) -> str:
    owner = f"queue {view.names[view._at]}" if rule._kind == "discipline" else f"the {rule._kind}"
    return f"{owner}: {type(rule).__name__}.{hook}"


def _answer(rule: Rule, hook: str, view: View) -> list[Outcome]:
    try:
        answer = getattr(rule, hook)(view)
        answer = list(answer) if isinstance(answer, Generator) else answer
    except ValueError as error:
        for symptom, advice in _ADVICE.items():
            if symptom in str(error):
                raise InputError(advice) from error
        raise
    if answer is None:
        raise InputError("must give a number or a choice, but it returned nothing")
    return _FORMS[hook](answer, view)


def _require_pure(rule: Rule, hook: str, view: View, outcomes: list[Outcome], columns: list[Array]) -> None:
    """Ask again: on a sample of the states, and on those at the extremes of what the hook has read, each by itself."""

    def agrees(rows: Array, first: list[Outcome], places: Array) -> bool:
        again = _answer(rule, hook, view._rows(rows))
        return _fingerprints_agree(first, places, again, np.arange(len(rows)))

    sample = np.linspace(0, len(view) - 1, _SAMPLED_ROWS).round().astype(int)
    extremes = dict.fromkeys(int(find(column)) for column in columns for find in (np.argmax, np.argmin))
    lone = [np.array([row]) for row in extremes] if len(view) > 1 else []
    for rows in [sample, *lone[:_LONE_ROWS], *lone[_LONE_ROWS:][-2:]]:
        if agrees(rows, outcomes, rows):
            continue
        alone = _answer(rule, hook, view._rows(rows))
        if len(rows) != len(view) and all(agrees(rows, alone, np.arange(len(rows))) for _ in range(32)):
            raise InputError(
                "gives an answer in one state that depends on the others in the same call, or on earlier calls: "
                "treat each state by itself, with no .any(), .sum() or .max() across the states"
            )
        raise InputError(
            "gives different answers in the same state, so it is random or keeps state of its own: "
            "return probabilities in place of drawing, and keep what must last in the memory"
        )


def _fingerprints_agree(first: list[Outcome], rows: Array, second: list[Outcome], places: Array) -> bool:
    """Whether two answers give the same distribution in each state, however they are split into outcomes."""
    return np.allclose(_fingerprint(first, rows), _fingerprint(second, places), rtol=1e-9, atol=1e-300)


def _fingerprint(outcomes: list[Outcome], rows: Array) -> Array:
    """The mean of a scrambling function of the outcome."""

    def at(values: Any) -> Any:
        return values[rows] if np.ndim(values) else values

    def factor(key: Any) -> float:
        return math.sqrt(2.5 + zlib.crc32(str(key).encode()) % 1000)

    total = np.zeros(len(rows))
    for outcome in outcomes:
        numbers: dict[Any, Any] = {"to": outcome.destination, "switches": outcome.switches}
        numbers |= {**outcome.memory} | {**outcome.joining}
        angle = sum(factor(key) * at(values) for key, values in numbers.items() if values is not None)
        total += at(outcome.weight) * (2 + np.sin(angle))
    return total


def _require_declared_gates(rule: Rule, view: View) -> None:
    """A memory taken from the length may count customers, and such a count falls when one of them abandons."""
    if rule._kind == "discipline" and getattr(rule, "gates", ()) is None:
        queue = view._system.queues[view._at]
        if queue.patience is not None or queue.service_batch > 1:
            raise InputError(
                "sets its memory from the length of a queue with patience or service_batch: declare "
                'gates = ("memory",) if it counts customers from the head of the queue, or else gates = ()'
            )
