"""Exact waiting-time distributions on their way to the heavy-traffic limit.

The system is that of Dorsman, Boxma and van der Mei, "On two-queue Markovian polling systems with exhaustive
service". As the load tends to 1, the wait times (1 - load) tends to a uniform variable times a gamma one.
"""

import numpy as np
from matplotlib.figure import Figure

import models
from models import Erlang, Exponential, PollingSystem, Queue

LOADS = (0.3, 0.6, 0.9)
SCALED_TIMES = np.linspace(5, 0.5, 19)  # from the top down, since a time reuses the work done for a later one


def system(load: float) -> PollingSystem:
    first = Queue(
        arrival_rate=0.6 * load,
        service=Exponential(mean=1),
        switchover=Erlang(k=2, mean=0.5),
        next={"Q1": 0.3, "Q2": 0.7},
    )
    second = Queue(
        arrival_rate=0.8 * load,
        service=Erlang(k=2, mean=0.5),
        switchover=Exponential(mean=0.5),
        next={"Q1": 0.4, "Q2": 0.6},
    )
    return PollingSystem([first, second])


def main() -> None:
    figure = Figure(figsize=(10, 4), layout="constrained")
    exact = {load: models.transforms(system(load)) for load in LOADS}
    for name, axes in zip(("Q1", "Q2"), figure.subplots(1, 2), strict=True):
        limit = exact[LOADS[0]].heavy_traffic_wait(name).sf(SCALED_TIMES)
        for load, transforms in exact.items():
            tail = np.array([1 - transforms.wait(name).cdf(x / (1 - load)).value for x in SCALED_TIMES])
            axes.semilogy(SCALED_TIMES, tail, label=f"load {load}")
            print(f"{name}, load {load}: the cdf is within {np.abs(tail - limit).max():.4f} of its limit")
        axes.semilogy(SCALED_TIMES, limit, "k--", label="heavy-traffic limit")
        axes.set(title=name, xlabel="x", ylabel="P((1 - load) wait > x)")
        axes.legend()
    figure.savefig("heavy_traffic.png", dpi=120)
    print("The plot is in heavy_traffic.png")


if __name__ == "__main__":
    main()
