"""The chains on which the stationary solve is measured."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial

import mc
import models
from mc.states import Value
from models import Autonomous, Bernoulli, Exhaustive, Exponential, KLimited
from models.gallery import qvbs
from models.methods.chain.method import build_box


@dataclass(frozen=True)
class Workload:
    build: Callable[[], mc.Chain]
    measures: dict[str, Value]
    states: int
    known: Sequence[tuple[float, float]] = ()
    """Independent values of the measures, each with its uncertainty."""
    transitions: int | None = None
    system: models.PollingSystem | None = None


def polling(
    box: int,
    states: int,
    arrivals: Sequence[float],
    services: Sequence[float],
    disciplines: Sequence[models.Discipline],
    switchover: float,
    known: Sequence[tuple[float, float]] = (),
) -> Workload:
    """Mean queue lengths on a box. Services and switch-overs are exponential, with these means."""
    switch = Exponential(switchover) if switchover else models.Deterministic(0)
    system = models.PollingSystem(
        [
            models.Queue(arrival_rate=rate, service=Exponential(mean), discipline=discipline, switchover=switch)
            for rate, mean, discipline in zip(arrivals, services, disciplines, strict=True)
        ]
    )
    lengths: dict[str, Value] = {f"n{i}": lambda s, i=i: s[f"n{i}"] for i in range(1, len(arrivals) + 1)}
    return Workload(partial(build_box, system, box), lengths, states, known, system=system)


def to_places(places: int, *values: float) -> list[tuple[float, float]]:
    return [(value, 10.0**-places) for value in values]


def timers(*means: float) -> list[models.Discipline]:
    return [Autonomous(Exponential(mean)) for mean in means]


def mixed(leave: float) -> list[models.Discipline]:
    return [Exhaustive(), KLimited(1), Bernoulli(leave), KLimited(2)]


# The known means come from SciPy, on generators that were built by separate code.
POLLING = {
    "bernoulli-heavy": polling(
        300, 361_802, [0.45, 0.35], [1, 1], [Exhaustive(), Bernoulli(0.4)], 0.5,
        to_places(10, 1.8882313722, 11.6642287416),
    ),
    "autonomous-heavy": polling(
        400, 321_602, [0.57, 0.19], [1, 2], timers(2.5, 5 / 3), 0,
        to_places(10, 26.5998390572, 24.6999501064),
    ),
    "three-limited": polling(
        48, 1_044_435, [0.25, 0.2, 0.15], [1] * 3, [KLimited(2)] * 3, 0.4,
        to_places(9, 1.468375286, 0.977038689, 0.634369048),
    ),
    "four-mixed": polling(
        18, 1_138_594, [0.15, 0.15, 0.1, 0.1], [1] * 4, mixed(0.5), 0.25,
        to_places(9, 0.398355940, 0.734396307, 0.330253872, 0.301012314),
    ),
}  # fmt: skip

OTHER_RATES = {
    "bernoulli-heavy-b": polling(300, 361_802, [0.2, 0.9], [1.5, 0.5], [Exhaustive(), Bernoulli(0.25)], 0.4),
    "autonomous-heavy-b": polling(400, 321_602, [0.56, 0.83], [0.5, 0.8], timers(0.9, 2.1), 0),
    "three-limited-b": polling(48, 1_044_435, [0.15, 0.4, 0.2], [1.4, 0.6, 1.0], [KLimited(2)] * 3, 0.25),
    "four-mixed-b": polling(18, 1_138_594, [0.3, 0.08, 0.12, 0.2], [0.5, 1.5, 1, 0.7], mixed(0.3), 0.15),
}

# Sizes and the kanban throughput are those published with the benchmark set.
QVBS = {
    "polling-15": Workload(
        lambda: mc.build(qvbs.polling(15)), {"s1": qvbs.first_station_waits}, 737_280, (), 6_144_000
    ),
    "tandem-1023": Workload(
        lambda: mc.build(qvbs.tandem(1023)), {"customers": qvbs.tandem_customers}, 2_096_128, (), 7_328_771
    ),
    "kanban-5": Workload(
        lambda: mc.build(qvbs.kanban(5)),
        {"throughput": partial(qvbs.kanban_has_room, 5, 1)},
        2_546_432,
        [(0.3071247593, 3.1e-11)],
        24_460_016,
    ),
}

LARGE = {
    "polling-18": Workload(
        lambda: mc.build(qvbs.polling(18)), {"s1": qvbs.first_station_waits}, 7_077_888, (), 69_599_232
    ),
    "three-limited-104": polling(104, 10_352_475, [0.25, 0.2, 0.15], [1] * 3, [KLimited(2)] * 3, 0.4),
    "three-limited-223": polling(223, 100_853_760, [0.25, 0.2, 0.15], [1] * 3, [KLimited(2)] * 3, 0.4),
}

WORKLOADS = POLLING | OTHER_RATES | QVBS | LARGE
