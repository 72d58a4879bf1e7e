"""The future event list: a binary heap of abandonments, renewal arrivals and the epochs of sources."""

from __future__ import annotations

import numpy as np

from mc.compiled import embedded
from models.methods.simulate.machine import NONE, Machine


@embedded
def earliest(m: Machine) -> float:
    return m.calendar[0].time if m.server[0].scheduled else np.inf


@embedded
def schedule(m: Machine, customer: int, time: float) -> None:
    """Set or move the customer's one appointment."""
    place = m.customers[customer].place
    if place == NONE:
        place = m.server[0].scheduled
        m.server[0].scheduled += 1
    _sift(m, place, customer, time)


@embedded
def cancel(m: Machine, customer: int) -> None:
    server, place = m.server[0], m.customers[customer].place
    if place != NONE:
        m.customers[customer].place = NONE
        server.scheduled -= 1
        if place < server.scheduled:
            last = m.calendar[server.scheduled]
            _sift(m, place, last.customer, last.time)


@embedded
def _sift(m: Machine, place: int, customer: int, time: float) -> None:
    calendar, size = m.calendar, m.server[0].scheduled
    while True:
        other = (place - 1) // 2
        if place == 0 or calendar[other].time <= time:
            other = 2 * place + 1
            other += other + 1 < size and calendar[other + 1].time < calendar[other].time
            if other >= size or calendar[other].time >= time:
                break
        _put(m, place, calendar[other].customer, calendar[other].time)
        place = other
    _put(m, place, customer, time)


@embedded
def _put(m: Machine, place: int, customer: int, time: float) -> None:
    appointment = m.calendar[place]
    appointment.time, appointment.customer = time, customer
    m.customers[customer].place = place
