"""How the event loop asks a hook: it looks the answer up by a 64-bit hash of the registers that the hook reads."""

from __future__ import annotations

import numpy as np

from mc.arrays import Array
from mc.compiled import compiled, embedded
from models.methods.simulate.machine import ANSWER, NONE, UNIFORM, Machine, call_back, draw

MULTIPLIER = np.uint64(0x9E3779B97F4A7C15)
"""The odd number nearest to 2^64 over the golden ratio, whose multiples spread most evenly."""


@embedded
def is_hooked(m: Machine, site: int) -> bool:
    return m.sites[np.uint32(site)].first_input != NONE


@embedded
def answer(m: Machine, site: int) -> tuple[int, int]:
    """The first outcome and the number of outcomes, in the present state."""
    while True:
        hook = m.sites[np.uint32(site)]
        key, k = hook.salt, hook.first_input
        while m.inputs[np.uint32(k)] != NONE:
            key = (key + np.uint64(m.registers[np.uint32(m.inputs[np.uint32(k)])])) * MULTIPLIER
            k += 1
        slot = m.slots[_place(m.slots, m.server[0].slot_bits, key)]
        if slot.first:
            return slot.first, slot.count
        call_back(m, ANSWER, site)
        if m.server[0].has_failed:
            return 0, 1  # an outcome that does nothing


@embedded
def holds(m: Machine, site: int) -> bool:
    probability = m.outcomes[np.uint32(answer(m, site)[0])].cumulative
    return probability >= 1 or (probability > 0 and draw(m, UNIFORM) < probability)


@embedded
def apply(m: Machine, site: int) -> int:
    """Draw an outcome, and set the memory as it says."""
    chosen, count = answer(m, site)
    if count > 1:
        last = chosen + count - 1
        spot = draw(m, UNIFORM) * m.outcomes[last].cumulative
        while chosen < last and m.outcomes[chosen].cumulative <= spot:
            chosen += 1
    outcome = m.outcomes[np.uint32(chosen)]
    for k in range(outcome.first_effect, outcome.first_effect + outcome.effects):
        effect = m.effects[np.uint32(k)]
        if effect.target >= 0:
            m.registers[np.uint32(effect.target)] = effect.value
    return chosen


@compiled
def insert(slots: Array, bits: int, keys: Array, firsts: Array, counts: Array) -> None:
    for k in range(len(keys)):
        slot = slots[_place(slots, bits, keys[k])]
        slot.key, slot.first, slot.count = keys[k], firsts[k], counts[k]


@embedded
def _place(slots: Array, bits: int, key: np.uint64) -> np.uint64:
    """Linear probing."""
    place = key >> np.uint64(64 - bits)
    while slots[place].first and slots[place].key != key:
        place = (place + np.uint64(1)) & np.uint64((1 << bits) - 1)
    return place
