"""The event loop, and the server's decisions.

Every rule is asked through its hooks, except that the loop itself follows the cyclic order, finds the longest, the
shortest or the next busy queue, and parks the server. With many queues no table could hold the answers of those.
"""

from __future__ import annotations

from functools import partial

import numpy as np

from mc.compiled import compiled, embedded
from models.core.outcomes import WAIT
from models.methods.simulate import machine as ids
from models.methods.simulate.agenda import earliest
from models.methods.simulate.customers import (
    CLOCK_ROUNDING,
    begin_service,
    end_service,
    integrate,
    keep_appointment,
    poisson_arrival,
    update_sources,
)
from models.methods.simulate.lookup import apply, holds, is_hooked
from models.methods.simulate.machine import NONE, Machine, call_back, choose, draw, note_innovation

POLL, DECIDE, FINISH, INTERRUPT, LEAVE, MOVE = range(6)
BY_HOOK, MARKOVIAN, LONGEST, FIRST_BUSY = range(4)

STEPS_PER_TICK = 1 << 18
_TIMER_ROUNDING = 1e-10
"""Fixed services that add up to a fixed timer end in time, whatever the rounding of their sum."""


@partial(compiled, _nrt=False, no_cfunc_wrapper=True)
def advance(m: Machine, until: float) -> None:
    """Simulate up to this time. Of two events at the same moment, the server's comes first."""
    server = m.server[0]
    while not server.has_failed:
        server.steps = (server.steps + 1) & (STEPS_PER_TICK - 1)
        if not server.steps:
            call_back(m, ids.TICK, 0)
        if server.step != NONE:
            _take_decisions(m)
            if server.step != NONE:
                continue
        update_sources(m)
        appointed = earliest(m)
        arrival = min(appointed, server.next_poisson)
        if min(server.due, arrival) > until:
            break
        if server.due <= arrival * (1 + CLOCK_ROUNDING):
            server.now, server.step = max(server.now, min(server.due, arrival)), server.then
            continue
        server.now = max(server.now, arrival)
        if appointed > server.next_poisson:
            poisson_arrival(m)
        elif not keep_appointment(m):
            continue
        server.step = server.on_wake
    server.now = max(server.now, until)
    for i in range(len(m.queues)):
        integrate(m, i)


@embedded
def _take_decisions(m: Machine) -> None:
    """Each step sets the next, up to one that lets time pass or that reaches another queue."""
    server, i = m.server[0], m.server[0].at
    if server.step == POLL:
        _poll(m, i)
    elif server.step == FINISH:
        m.registers[len(m.queues) + ids.SERVED] = end_service(m, i)
        _read_timer(m)
        _set_memory(m, i, ids.AFTER_SERVICE)
        server.step = DECIDE
    elif server.step == INTERRUPT:
        integrate(m, i)
        _read_timer(m)
        m.queues[i].is_serving, m.queues[i].is_drawn = False, not m.queues[i].resamples
        server.step = LEAVE
    elif server.step == DECIDE:  # it has been waiting
        server.timer_left = server.timer_end - server.now
        _read_timer(m)
    if server.step == DECIDE:
        _decide(m, i)
    if server.step == LEAVE:
        _leave(m, i)
    if server.step == MOVE:
        _move(m, i)


@embedded
def _poll(m: Machine, i: int) -> None:
    server, queue, tally = m.server[0], m.queues[np.uint32(i)], m.tallies[np.uint32(i)]
    if server.is_parked:
        begins = server.present >= server.wake_at
    else:
        begins = (server.present > 0 or not server.waits_when_empty) and _holds(m, i, ids.BEGINS_VISIT)
    if not begins:
        _idle(m, POLL)
        return
    server.is_parked = False
    if server.has_rounds and holds(m, i * ids.SITES_PER_QUEUE + ids.BEGINS_ROUND):
        for j in range(len(m.queues)):
            if is_hooked(m, j * ids.SITES_PER_QUEUE + ids.AT_ROUND_START):
                apply(m, j * ids.SITES_PER_QUEUE + ids.AT_ROUND_START)
    _set_memory(m, i, ids.ORDER_REMEMBER)
    cycle = server.now - queue.last_poll
    tally.polls += 1
    tally.length_at_poll += m.registers[np.uint32(i)]
    tally.cycle += cycle
    tally.cycle_square += cycle * cycle
    queue.last_poll = server.visit_began = server.now
    m.registers[len(m.queues) + ids.PLACE] = 2 * i
    server.timer_left, server.timer_slack = np.inf, 0.0
    if queue.timer != NONE:
        server.timer_left = draw(m, queue.timer)
        server.timer_slack = _TIMER_ROUNDING * server.timer_left
        note_innovation(m, ids.SWITCHOVERS, queue.stays * (server.timer_left - m.streams[queue.timer].mean))
    _read_timer(m)
    _set_memory(m, i, ids.REMEMBER)
    server.step = DECIDE


@embedded
def _decide(m: Machine, i: int) -> None:
    server, queue, has_work = m.server[0], m.queues[np.uint32(i)], m.registers[np.uint32(i)] > 0
    is_expired = m.registers[len(m.queues) + ids.EXPIRED]
    if (is_expired and queue.timer_ends_visit) or not (has_work or queue.stays) or not _holds(m, i, ids.SERVES):
        server.step = LEAVE
    elif has_work:
        _serve(m, i)
    else:
        server.timer_end = server.now + server.timer_left
        _pass_time(m, np.inf if is_expired else server.timer_left, DECIDE)
        server.on_wake = DECIDE


@embedded
def _serve(m: Machine, i: int) -> None:
    server, queue = m.server[0], m.queues[np.uint32(i)]
    if server.measures_work:
        integrate(m, i)
    if not queue.taken:
        begin_service(m, i)
    if not queue.is_drawn:
        queue.remaining = draw(m, queue.service)
        note_innovation(m, ids.SERVICES, queue.remaining - queue.mean)
    is_cut = queue.preempts and queue.remaining > server.timer_left + server.timer_slack
    duration = server.timer_left if is_cut else queue.remaining
    queue.is_drawn = queue.is_serving = True
    queue.remaining -= duration
    server.timer_left -= duration
    _pass_time(m, duration, INTERRUPT if is_cut else FINISH)


@embedded
def _leave(m: Machine, i: int) -> None:
    queue, tally = m.queues[np.uint32(i)], m.tallies[np.uint32(i)]
    tally.visits += 1
    tally.visit += m.server[0].now - m.server[0].visit_began
    if is_hooked(m, i * ids.SITES_PER_QUEUE + ids.AFTER_VISIT):
        apply(m, i * ids.SITES_PER_QUEUE + ids.AFTER_VISIT)
    else:
        _clear(m, queue.memory, queue.parts)
    m.registers[len(m.queues) + ids.EXPIRED] = 0
    m.server[0].step = MOVE


@embedded
def _move(m: Machine, i: int) -> None:
    server, queue = m.server[0], m.queues[np.uint32(i)]
    if server.home != NONE and not server.present:
        if server.restarts:
            _clear(m, server.order_memory, server.order_parts)
        server.is_parked, destination = True, server.home
        switchover = NONE if i == destination else m.lists[queue.switchovers + destination]
    elif server.search == BY_HOOK:
        outcome = m.outcomes[np.uint32(apply(m, i * ids.SITES_PER_QUEUE + ids.NEXT_QUEUE))]
        destination, switchover = outcome.destination, outcome.switchover
    else:
        destination = choose(m, queue.next, queue.nexts) if server.search == MARKOVIAN else _search(m, i)
        switchover = NONE if destination == WAIT else m.lists[queue.switchovers + destination]
    if destination == WAIT:
        _idle(m, MOVE)
        return
    server.at, server.step = destination, POLL
    if switchover != NONE and m.streams[np.uint32(switchover)].mean:
        duration = draw(m, switchover)
        note_innovation(m, ids.SWITCHOVERS, duration - m.streams[np.uint32(switchover)].mean)
        m.registers[len(m.queues) + ids.PLACE] = 2 * i + 1
        _pass_time(m, duration, POLL)


@embedded
def _search(m: Machine, i: int) -> int:
    best, longest = WAIT, 0
    for _ in range(len(m.queues) if m.server[0].present else 0):
        i = i + 1 if i + 1 < len(m.queues) else 0
        if m.registers[i] > longest and m.queues[i].is_visited:
            best, longest = i, m.registers[i]
            if m.server[0].search == FIRST_BUSY:
                break
    return best


@embedded
def _pass_time(m: Machine, duration: float, then: int) -> None:
    server = m.server[0]
    server.step, server.due, server.then, server.on_wake = NONE, server.now + duration, then, NONE


@embedded
def _idle(m: Machine, on_wake: int) -> None:
    _pass_time(m, np.inf, NONE)
    m.server[0].on_wake, m.registers[len(m.queues) + ids.PLACE] = on_wake, NONE


@embedded
def _read_timer(m: Machine) -> None:
    server = m.server[0]
    m.registers[len(m.queues) + ids.EXPIRED] = server.timer_left <= server.timer_slack + CLOCK_ROUNDING * server.now


@embedded
def _holds(m: Machine, i: int, hook: int) -> bool:
    return not is_hooked(m, i * ids.SITES_PER_QUEUE + hook) or holds(m, i * ids.SITES_PER_QUEUE + hook)


@embedded
def _set_memory(m: Machine, i: int, hook: int) -> None:
    if is_hooked(m, i * ids.SITES_PER_QUEUE + hook):
        apply(m, i * ids.SITES_PER_QUEUE + hook)


@embedded
def _clear(m: Machine, first: int, count: int) -> None:
    m.registers[np.uint32(first)] = 0  # most memories have one part, and the compiler makes a call of the loop
    for register in range(first + 1, first + count):
        m.registers[np.uint32(register)] = 0
