"""Does ``krylov``, asked for by name, understate its error where it converges slowly?

    python -m benchmarks.krylov_errors [COUNT [FIRST_SEED]]

The chains are boxes of random polling systems near or past saturation, and networks of queues that declare no single
well. Half are solved with the smallest Krylov basis, as the largest chains are. Elimination gives the truth.
"""

import sys
from collections import Counter
from unittest import mock

import numpy as np

import mc
from mc.linear import GTH, SparseLU, iterative
from models.gallery.random_systems import random_system
from models.methods.chain.method import build_box


def polling_box(seed: int, rng: np.random.Generator) -> mc.Chain:
    rules = "exhaustive", "k-limited", "bernoulli", "time-limited", "autonomous"
    system = random_system(seed, disciplines=rules, share=(0.8, 0.995), phase_type=0.15)
    return build_box(system, int(rng.integers(10, 70)))


def network(rng: np.random.Generator) -> mc.Chain:
    """Two queues in a row, with feedback, whose first arrivals are modulated."""
    low, high, first, second = rng.uniform(0.5, 1), rng.uniform(0.8, 1.4), *rng.uniform(0.95, 1.4, 2)
    events = [
        mc.Event(lambda s: np.where(s.m, high, low), {"n1": +1}),
        mc.Event(10 ** rng.uniform(-2, 0), to={"m": lambda s: 1 - s.m}),
        mc.Event(first, {"n1": -1, "n2": +1}, lambda s: s.n1 > 0, lossy=True),
        mc.Event(second, {"n2": -1}, lambda s: s.n2 > 0),
        mc.Event(rng.uniform(0, 0.2), {"n2": -1, "n1": +1}, lambda s: s.n2 > 0),
    ]
    process = mc.Process({"m": 0, "n1": 0, "n2": 0}, events, unbounded=["n1", "n2"], single_well=rng.random() < 0.5)
    return mc.build(process, mc.Box(n1=int(rng.integers(5, 200)), n2=int(rng.integers(5, 50))))


def ratio(seed: int) -> float | None:
    """The largest true error over the stated one; None if the solver gave no answer."""
    rng = np.random.default_rng([seed, 2])
    chain, tol = polling_box(seed, rng) if seed % 3 else network(rng), 10 ** -rng.uniform(1, 10)
    measures = {"n1": lambda s: s.n1, "n2": lambda s: s.n2, "empty": lambda s: s.n1 == 0} if rng.random() < 0.7 else {}
    truth = mc.solve(mc.Stationary(chain, **measures), [SparseLU(), GTH()], 1.0)
    with mock.patch.object(iterative, "_AMPLE_BASIS_BYTES", 0 if seed % 2 else iterative._AMPLE_BASIS_BYTES):
        try:
            found = mc.solve(mc.Stationary(chain, **measures), "krylov", tol, max_seconds=5)
        except mc.AccuracyError as miss:
            found = miss.best
    if found is None:
        return None
    errors = [(abs(found[name].value - truth[name].value) - truth[name].error, found[name].error) for name in measures]
    errors.append((np.abs(found.pi - truth.pi).sum() - truth.errors.sum(), found.errors.sum()))
    return max(max(true, 0.0) / stated for true, stated in errors)


def main() -> None:
    count, first = (int(word) for word in [*sys.argv[1:], *["300", "0"][len(sys.argv) - 1 :]])
    outcomes, ratios = Counter[str](), []
    for seed in range(first, first + count):
        if (worst := ratio(seed)) is not None:
            ratios.append(worst)
        outcomes["gave up" if worst is None else "understated" if worst > 1 else "held"] += 1
        if worst is not None and worst > 0.5:
            print(f"seed {seed}: the true error is {worst:.2f} times the stated one", flush=True)
    print(
        f"{dict(outcomes)}; true over stated has a median of {np.median(ratios):.2g} and a maximum of {max(ratios):.2g}"
    )
    sys.exit(outcomes["understated"] > 0)


if __name__ == "__main__":
    main()
