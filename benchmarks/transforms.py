"""Time the method ``transform`` on a large network and on the models of the four papers.

    python -m benchmarks.transforms [MODEL.toml ...]

For each model it times the mean waits, and then the means, standard deviations and two cdf values of every queue,
at tol = 1e-7. Where the method ``chain`` applies, its time for the mean waits stands beside them. Model files replace
the built-in list.
"""

from __future__ import annotations

import sys
import time
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path

import numpy as np

import mc
import models
from benchmarks.timing import timed
from models import gallery
from models.gallery.random_systems import at_share
from models.methods.transform.method import transforms
from models.problem import PollingProblem

TOL = 1e-7
EXAMPLES = Path(__file__).parent.parent / "examples"


def network(size: int, load: float, seed: int = 0) -> models.PollingSystem:
    """Gated and exhaustive queues by turns, each routing some customers to three others."""
    rng = np.random.default_rng(seed)
    times = (models.Exponential(1), models.Deterministic(1), models.Gamma(2.5, 1), models.Uniform(0.5, 1.5))
    queues = [
        models.Queue(
            arrival_rate=rng.uniform(0.5, 1.5),
            service=times[rng.integers(4)].scaled(rng.uniform(0.5, 2)),
            switchover=times[rng.integers(4)].scaled(rng.uniform(0.1, 0.5)),
            discipline=models.Gated() if i % 2 else models.Exhaustive(),
            route={f"Q{j + 1}": rng.uniform(0, 0.2) for j in rng.choice(size, 3, replace=False)},
        )
        for i in range(size)
    ]
    factor = load / models.PollingSystem(queues).loads.sum()
    return models.PollingSystem([replace(queue, arrival_rate=queue.arrival_rate * factor) for queue in queues])


def seconds(question: PollingProblem, method: str = "transform") -> float | None:
    """The best of three runs, or of one if it is long; None if the method does not apply."""
    runs: list[float] = []
    while len(runs) < 3 and sum(runs) < 10:
        started = time.perf_counter()
        try:
            mc.solve(question, method=method, tol=TOL)
        except mc.InputError:
            return None
        runs.append(time.perf_counter() - started)
    return min(runs)


def rows(paths: list[Path]) -> Iterator[tuple[str, float | None, float | None, float | None]]:
    for path in paths:
        system = models.load(path)
        if (means := seconds(system.ask("mean_wait"))) is not None:
            typical = np.mean([q.mean_wait.value for q in mc.solve(system, method="transform").queues.values()])
            everything = system.ask("mean_length", "mean_wait", "std_wait", cdf=(typical, 3 * typical))
            yield path.stem, means, seconds(everything), seconds(system.ask("mean_wait"), "chain")


def hard_distributions() -> None:
    """Times at which a cdf jumps or has a corner, and a product with a thousand visits."""
    tenths = models.Deterministic(0.5), models.Exponential(1), models.Deterministic(1.2)
    routed = [
        replace(queue, service=tenths[i % 3], switchover=tenths[i % 3].scaled(0.5), route={queue.name: 0.2, "Q1": 0.2})
        for i, queue in enumerate(network(6, 0.5).queues)
    ]
    system = at_share(models.PollingSystem(routed), 0.75)
    print(f"6 queues with routing and fixed times, each cdf at 1, 2 and 5: {seconds(system.ask(cdf=(1, 2, 5))):.1f} s")
    gated = gallery.cyclic([0.007] * 100, [models.Gated()] * 100, 0.05)
    print(f"one quantile among 100 gated queues: {timed(lambda: transforms(gated).wait('Q50').quantile(0.9))[1]:.1f} s")


def main() -> None:
    paths = [Path(argument) for argument in sys.argv[1:]]
    for load in () if paths else (0.5, 0.99):
        system = network(50, load)
        means, spreads = seconds(system.ask("mean_wait")), seconds(system.ask("mean_wait", "std_wait"))
        print(f"50 queues at load {load}: mean waits {means:.3f} s, with standard deviations {spreads:.3f} s")
    if not paths:
        hard_distributions()
    print(f"{'seconds':<40}{'means':>10}{'with cdf':>10}{'chain':>10}")
    for name, *times in rows(paths or sorted(EXAMPLES.glob("*.toml"))):
        print(f"{name:<40}" + "".join("-".rjust(10) if t is None else f"{t:10.3f}" for t in times), flush=True)


if __name__ == "__main__":
    main()
