"""Seeded random stiff chains, on which the error of a linear solver is hard to see."""

from collections.abc import Sequence
from functools import partial

import numpy as np
from scipy import sparse

import mc
from mc.arrays import Array
from mc.states import States


def landscape(rng: np.random.Generator) -> mc.Chain:
    """A walk on a grid with hills and wells, a swirl that makes it irreversible, and a phase that may change rarely."""
    sides = [(45, 40), (12, 11, 10), (300, 5)][rng.integers(3)]
    names, events = [f"x{d}" for d in range(len(sides))], []
    for name, side in zip(names, sides, strict=True):
        waves = rng.choice([0, 0.1, 0.7]) * np.sin(np.arange(side) * rng.uniform(3, 14) / side + rng.uniform(0, 6))
        speed = 10 ** rng.uniform(-2, 1)
        up = speed * np.exp(waves[:, None] + rng.normal(-0.1, 0.15, 2))
        events += [
            mc.Event(partial(_rate, up, name), {name: 1}, partial(_can_move, name, side - 1)),
            mc.Event(speed, {name: -1}, partial(_can_move, name, 0)),
        ]
    events += [
        mc.Event(rng.choice([0, 0.01]), {"x0": -1, "x1": 1}, lambda s: (s.x0 > 0) & (s.x1 < sides[1] - 1)),
        mc.Event(10 ** rng.choice([0.0, -1, -3, -7, -12]) * rng.uniform(1, 2), to={"phase": lambda s: 1 - s.phase}),
    ]
    chain = mc.build(mc.Process(dict.fromkeys(["phase", *names], 0), events))
    return chain if rng.random() < 0.6 else mc.Chain.from_rates(chain.rates)


def _rate(rates: Array, name: str, s: States) -> Array:
    return rates[s[name], s.phase]


def _can_move(name: str, wall: int, s: States) -> Array:
    return s[name] != wall


def side_by_side(*parts: tuple[Sequence[float], Sequence[float]]) -> tuple[mc.Chain, Array]:
    """Independent birth-death chains, each given by its rates up and down, as one matrix; and their product form."""
    rates, pi = sparse.csr_array((1, 1)), np.ones(1)
    for up, down in parts:
        rates = sparse.kronsum(sparse.diags_array([up, down], offsets=[1, -1]), rates, format="csr")
        pi = np.kron(pi, np.cumprod([1, *np.divide(up, down)]))
    return mc.Chain.from_rates(rates), pi / pi.sum()


def two_wells(rng: np.random.Generator) -> tuple[mc.Chain, Array, Array]:
    """Queues beside a part with two wells, the product form, and whether each state is beyond the barrier."""
    count = int(rng.choice([2, 3, 5]))
    steps = {2: 59, 3: 15, 5: 6}[count]
    parts = [([rng.uniform(0.3, 1.3)] * steps, [1.0] * steps) for _ in range(count - 1)]
    rare, rise, fall = 10 ** rng.uniform(-3.5, -0.7), int(rng.integers(2, 6)), int(rng.integers(2, 5))
    wells = [rare] * rise + [1.0] * fall, [1.0] * rise + [rare * 10 ** rng.uniform(-1, 1)] * fall
    parts.insert(place := int(rng.integers(count)), wells)
    chain, pi = side_by_side(*parts)
    levels = np.unravel_index(np.arange(chain.size), [len(up) + 1 for up, _ in parts])[place]
    return chain, pi, levels > rise
