"""What happens to customers: they arrive, join a queue or overflow, abandon, begin their service and leave."""

from __future__ import annotations

import numpy as np

from mc.compiled import embedded
from models.methods.simulate.agenda import cancel, schedule
from models.methods.simulate.lookup import answer, apply
from models.methods.simulate.machine import (
    ARRIVALS,
    EXPONENTIAL,
    FULL,
    NONE,
    SITES_PER_QUEUE,
    UNIFORM,
    Machine,
    call_back,
    choose,
    draw,
    note_innovation,
)

CLOCK_ROUNDING = 1e-14
"""Two moments that differ by less than this share of the clock are the same."""


@embedded
def integrate(m: Machine, i: int) -> None:
    """Bring the time integrals of a queue up to date. This comes before any change to it."""
    server, queue, tally = m.server[0], m.queues[np.uint32(i)], m.tallies[np.uint32(i)]
    length, passed = m.registers[np.uint32(i)], server.now - queue.changed
    queue.changed = server.now
    tally.length += length * passed
    tally.length_square += length * length * passed
    m.occupancy[np.uint32(i), np.uint32(min(length, m.occupancy.shape[1] - 1))] += passed
    if server.measures_work:  # a service time that is not yet drawn counts by its mean and its variance
        undrawn, done = length - queue.taken * queue.is_drawn, passed * queue.is_serving
        left = queue.remaining + (server.due - server.now if queue.is_serving else 0.0)
        middle = undrawn * queue.mean + queue.is_drawn * left + done / 2
        tally.work += middle * passed
        tally.work_square += (middle * middle + done * done / 12 + undrawn * queue.variance) * passed


@embedded
def join(m: Machine, i: int) -> None:
    server = m.server[0]
    while m.registers[np.uint32(i)] >= m.queues[np.uint32(i)].capacity:
        m.tallies[i].blocked += 1
        i = m.queues[i].overflow
        if i == NONE:
            return
    number = server.free
    if number != NONE:
        server.free = m.customers[np.uint32(number)].behind
    elif server.unused < len(m.customers):
        number = server.unused
        server.unused += 1
    else:
        call_back(m, FULL, i)
        return
    integrate(m, i)
    queue, customer = m.queues[np.uint32(i)], m.customers[np.uint32(number)]
    customer.joined, customer.queue, customer.place = server.now, i, NONE
    customer.ahead, customer.behind = m.customers[np.uint32(i)].ahead, i
    m.customers[np.uint32(customer.ahead)].behind = m.customers[np.uint32(i)].ahead = number
    m.tallies[np.uint32(i)].joined += 1
    _count(m, i, 1)
    if queue.patience != NONE:
        schedule(m, number, server.now + draw(m, queue.patience))


@embedded
def begin_service(m: Machine, i: int) -> None:
    """Take the customers of a new service from the head of the queue."""
    queue, tally, now = m.queues[np.uint32(i)], m.tallies[np.uint32(i)], m.server[0].now
    queue.taken = min(queue.batch, m.registers[np.uint32(i)])
    for k in range(queue.first_gate, queue.first_gate + queue.gates):
        gate = m.registers[m.lists[k]]
        if gate > 0:
            queue.taken = min(queue.taken, gate)
    number = m.customers[np.uint32(i)].behind
    for _ in range(queue.taken):
        customer = m.customers[np.uint32(number)]
        wait = now - customer.joined
        tally.started += 1
        tally.wait += wait
        tally.wait_square += wait * wait
        if m.thresholds.shape[1]:
            m.counts[i, _thresholds_below(m, i, wait - CLOCK_ROUNDING * now)] += 1
        if queue.patience != NONE:
            cancel(m, number)
        number = customer.behind


@embedded
def end_service(m: Machine, i: int) -> int:
    """Those served leave together, and then each is routed. Returns their number."""
    queue, tally = m.queues[np.uint32(i)], m.tallies[np.uint32(i)]
    integrate(m, i)
    served, queue.taken, queue.is_drawn, queue.is_serving = queue.taken, 0, False, False
    tally.served += served
    for _ in range(served):
        head = m.customers[np.uint32(i)].behind
        tally.sojourn += m.server[0].now - m.customers[np.uint32(head)].joined
        _remove(m, head)
    for _ in range(served if queue.routes else 0):
        onward = choose(m, queue.route, queue.routes)
        note_innovation(m, ARRIVALS, (0.0 if onward == NONE else m.queues[onward].work) - queue.onward_work)
        if onward != NONE:
            join(m, onward)
    return served


@embedded
def poisson_arrival(m: Machine) -> None:
    """The Poisson streams of all queues are merged into one. Their means are taken off the tallies afterwards."""
    server = m.server[0]
    i = choose(m, server.poisson_choice, server.poisson_choices)
    server.next_poisson += server.poisson_gap * draw(m, EXPONENTIAL)
    _note_arrival(m, i, 1.0)
    join(m, i)


@embedded
def keep_appointment(m: Machine) -> bool:
    """Carry out the earliest event of the calendar. Returns whether a customer arrived or abandoned."""
    server, number = m.server[0], m.calendar[0].customer
    if number >= server.first_source + len(m.sources):
        i = _abandon(m, number)
    elif number >= server.first_source:
        return _fire(m, number - server.first_source)
    else:
        i, stream = number, m.queues[number].interarrival
        gap = draw(m, stream)
        _note_arrival(m, i, 1 - gap / m.streams[stream].mean)
        schedule(m, number, m.calendar[0].time + gap)
    if i != NONE:
        join(m, i)
    return True


@embedded
def update_sources(m: Machine) -> None:
    """Draw the next epoch of each source whose rate has changed. The exponential distribution has no memory."""
    server = m.server[0]
    for k in range(len(m.sources)):
        first, count = answer(m, len(m.queues) * SITES_PER_QUEUE + k)
        source, rate = m.sources[k], m.outcomes[first + count - 1].cumulative if count else 0.0
        if rate != source.rate:
            gap = draw(m, EXPONENTIAL)
            note_innovation(m, ARRIVALS, source.work * (1 - gap))
            source.rate, source.work = rate, 0.0
            schedule(m, server.first_source + k, server.now + gap / rate if rate else np.inf)


@embedded
def _fire(m: Machine, k: int) -> bool:
    source, outcome = m.sources[k], m.outcomes[apply(m, len(m.queues) * SITES_PER_QUEUE + k)]
    source.rate, has_brought = np.nan, False
    for e in range(outcome.first_effect, outcome.first_effect + outcome.effects):
        effect = m.effects[e]
        if effect.target < 0 and effect.value:
            i, has_brought = _shortest(m, k) if source.choices else ~effect.target, True
            source.work += effect.value * m.queues[i].work
            for _ in range(effect.value):
                join(m, i)
    return has_brought


@embedded
def _shortest(m: Machine, k: int) -> int:
    best, ties = m.lists[m.sources[k].first_choice], 1
    for place in range(m.sources[k].first_choice + 1, m.sources[k].first_choice + m.sources[k].choices):
        i = m.lists[place]
        if m.registers[i] <= m.registers[best]:
            ties = ties + 1 if m.registers[i] == m.registers[best] else 1
            if ties == 1 or draw(m, UNIFORM) * ties < 1:
                best = i
    return best


@embedded
def _abandon(m: Machine, number: int) -> int:
    """Returns the queue that the customer tries next."""
    i = m.customers[number].queue
    queue = m.queues[i]
    if queue.gates:
        position, ahead = 0, m.customers[number].ahead
        while ahead != i:
            position, ahead = position + 1, m.customers[ahead].ahead
        for k in range(queue.first_gate, queue.first_gate + queue.gates):
            m.registers[m.lists[k]] -= position < m.registers[m.lists[k]]
    integrate(m, i)
    cancel(m, number)
    _remove(m, number)
    m.tallies[i].abandoned += 1
    return choose(m, queue.exit, queue.exits) if queue.exits else NONE


@embedded
def _remove(m: Machine, number: int) -> None:
    server, customer = m.server[0], m.customers[np.uint32(number)]
    m.customers[np.uint32(customer.ahead)].behind = customer.behind
    m.customers[np.uint32(customer.behind)].ahead = customer.ahead
    customer.behind, server.free = server.free, number
    _count(m, customer.queue, -1)


@embedded
def _count(m: Machine, i: int, change: int) -> None:
    server, queue = m.server[0], m.queues[np.uint32(i)]
    m.registers[np.uint32(i)] += change
    server.present += change * queue.is_visited
    server.work += change * queue.work


@embedded
def _note_arrival(m: Machine, i: int, deviation: float) -> None:
    tally = m.tallies[np.uint32(i)]
    tally.own_arrivals += deviation
    tally.own_arrivals_by_length += deviation * m.registers[np.uint32(i)]
    note_innovation(m, ARRIVALS, deviation * m.queues[np.uint32(i)].work)


@embedded
def _thresholds_below(m: Machine, i: int, wait: float) -> int:
    low, size = 0, m.thresholds.shape[1]
    while size > 1:
        half = size // 2
        low += half * (m.thresholds[i, low + half - 1] < wait)
        size -= half
    return low + (m.thresholds[i, low] < wait)
