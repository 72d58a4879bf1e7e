"""All that the compiled event loop reads and writes, as arrays of records, and its way to call back into Python."""

from __future__ import annotations

from typing import Any, NamedTuple

import numba
import numpy as np
from llvmlite import ir
from numba.extending import intrinsic

from mc.arrays import Array
from mc.compiled import embedded

NONE = -1
"""No customer, queue, time or hook."""


def _record(floats: str, integers: str = "", flags: str = "") -> np.dtype:
    kinds = ((floats, np.float64), (integers, np.int32), (flags, np.bool_))
    return np.dtype([(name, kind) for names, kind in kinds for name in names.split()], align=True)


SERVER = _record(
    "now due next_poisson poisson_gap work visit_began timer_left timer_end timer_slack",
    "at step then on_wake steps present free unused scheduled first_source poisson_choice poisson_choices "
    "search home wake_at order_memory order_parts slot_bits",
    "is_parked waits_when_empty restarts has_rounds measures_work has_failed",
)
"""``step`` is the decision to take now. While time passes, ``then`` follows at ``due``, or ``on_wake`` at an arrival.

``work`` is the mean work that those present still need, and ``present`` their number in the queues that are served.
"""

QUEUE = _record(
    "changed last_poll remaining mean variance work onward_work",
    "taken capacity overflow batch service patience interarrival timer "
    "route routes exit exits next nexts first_gate gates memory parts switchovers",
    "is_visited is_serving is_drawn stays preempts resamples timer_ends_visit",
)
"""``taken`` customers at the head are in a service, which has ``remaining`` time to go if that ``is_drawn``."""

TALLY = _record(
    "length length_square work work_square joined blocked abandoned started wait wait_square served sojourn "
    "polls length_at_poll cycle cycle_square visits visit own_arrivals own_arrivals_by_length"
)
"""Sums over customers and visits, and for lengths and work integrals over time."""

CUSTOMER = _record("joined", "behind ahead queue place")
"""A link of a queue, with its ``place`` in the calendar.

Queue i is a ring through number i, which also stands for its renewal arrivals. The next few stand for the sources.
"""
APPOINTMENT = _record("time", "customer")
SOURCE = _record("rate work", "first_choice choices")
STREAM = _record("mean", "first position end")
"""The draws of one distribution. One with no draws is a fixed time."""
CHOICE = _record("threshold", "own alias")
"""A column of Walker's alias table."""

SITE = np.dtype([("salt", np.uint64), ("first_input", np.int64)])
"""One hook at one queue, whose list of the registers that it reads ends in NONE. One not overridden has no list."""
SLOT = np.dtype([("key", np.uint64), ("first", np.int32), ("count", np.int32)])
OUTCOME = _record("cumulative", "destination switchover first_effect effects")
EFFECT = _record("", "target value")
"""Sets a register or, with the target ~i, brings so many customers to queue i."""

HOOKS = (
    *("remember", "serves", "after_service", "after_visit", "at_round_start"),
    *("order.begins_visit", "order.begins_round", "order.remember", "order.next_queue"),
)
"""Hook h at queue i is site i * len(HOOKS) + h. The sources follow."""
REMEMBER, SERVES, AFTER_SERVICE, AFTER_VISIT, AT_ROUND_START = range(5)
BEGINS_VISIT, BEGINS_ROUND, ORDER_REMEMBER, NEXT_QUEUE = range(5, 9)
SITES_PER_QUEUE = len(HOOKS)

PLACE, EXPIRED, SERVED, FIRST_MEMORY = range(4)
"""The registers that follow the lengths. The place is 2 i in a visit to i, 2 i + 1 in the switch-over after it."""

UNIFORM, EXPONENTIAL = range(2)
ARRIVALS, SERVICES, SWITCHOVERS = range(3)
REFILL, ANSWER, TICK, FULL = range(4)
REQUESTS = 4


class Machine(NamedTuple):
    callback: int
    server: Array
    queues: Array
    sources: Array
    registers: Array
    """What hooks can read."""
    lists: Array
    """The registers that are gates, the streams of switch-overs by destination, and the choices of sources."""
    customers: Array
    calendar: Array
    streams: Array
    draws: Array
    choices: Array
    sites: Array
    inputs: Array
    slots: Array
    outcomes: Array
    effects: Array
    tallies: Array
    innovations: Array
    """For each source of randomness, the sum of its deviations from its mean: plain, and weighted by the work."""
    occupancy: Array
    thresholds: Array
    counts: Array


@intrinsic
def _call(typing_context: Any, address: Any, argument: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        function = ir.FunctionType(ir.VoidType(), [ir.IntType(64)])
        builder.call(builder.inttoptr(arguments[0], function.as_pointer()), [arguments[1]])

    return numba.void(numba.int64, numba.int64), generate


@embedded
def call_back(m: Machine, request: int, subject: int) -> None:
    """Python clears ``has_failed`` if it succeeds. Otherwise the loop ends at its next turn."""
    server = m.server[0]
    if not server.has_failed:
        server.has_failed = True
        _call(m.callback, subject * REQUESTS + request)


@embedded
def draw(m: Machine, which: int) -> float:
    stream = m.streams[np.uint32(which)]
    if stream.position == stream.end:
        if stream.first == stream.end:
            return stream.mean
        call_back(m, REFILL, which)
        stream.position = stream.first
    stream.position += 1
    return m.draws[np.uint32(stream.position - 1)]


@embedded
def choose(m: Machine, first: int, count: int) -> int:
    if count == 1:
        return m.choices[np.uint32(first)].own
    spot = draw(m, UNIFORM) * count
    column = m.choices[np.uint32(first + int(spot))]
    return column.alias + (column.own - column.alias) * (spot - int(spot) < column.threshold)  # no branch to mispredict


@embedded
def note_innovation(m: Machine, kind: int, deviation: float) -> None:
    """A deviation has mean zero whatever came before it, and so has its product with the work present."""
    m.innovations[2 * kind] += deviation
    m.innovations[2 * kind + 1] += deviation * m.server[0].work
