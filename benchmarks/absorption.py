"""The busy period of three 1-limited queues, as an absorbing chain of a million states.

    python -m benchmarks.absorption [BOX]

The queues have equal exponential service and no switch-overs, so their total is an M/M/1 queue, whose busy period is
known. The peer is SciPy's BiCGSTAB with diagonal scaling, on the same matrix, for the mean time without an error.
"""

import sys
from functools import partial
from typing import Any

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import bicgstab

import mc
from benchmarks.timing import reported
from mc.arrays import Array
from mc.linear.matrix import Subgenerator
from mc.states import States

LOAD, FOUND, TOL = 0.7, 5, 1e-8
QUEUES = ("a", "b", "c")


def polling() -> mc.Process:
    def serves(i: int, s: States) -> Array:
        """Whether queue i is the first with a customer, from where the server stands."""
        lengths = np.array([s[name] for name in QUEUES])
        ahead = (np.arange(3)[:, None] - s.server) % 3
        return (np.where(lengths > 0, ahead, 3).argmin(axis=0) == i) & (lengths[i] > 0)

    events = [mc.Event(LOAD / 3, {name: +1}) for name in QUEUES]
    events += [
        mc.Event(1.0, {name: -1}, partial(serves, i), to={"server": (i + 1) % 3}) for i, name in enumerate(QUEUES)
    ]
    return mc.Process({"server": 0} | dict.fromkeys(QUEUES, FOUND), events, unbounded=QUEUES)


def is_empty(s: States) -> Array:
    return s.a + s.b + s.c == 0


def report(answer: Any, truth: complex) -> None:
    print(f"{'':24}{answer.value:.12g}, stated error {answer.error:.1e}, off M/M/1 by {abs(answer.value - truth):.1e}")


def by_scipy(chain: mc.Chain) -> float:
    going = ~is_empty(chain.states)
    matrix = Subgenerator.of(chain, going).assembled().T.tocsr()
    start = np.eye(1, chain.size, chain.start)[0][going]
    scaling = sparse.diags_array(1 / matrix.diagonal())
    rough = np.random.default_rng(0).random(len(start)) / len(start)  # from zero, BiCGSTAB breaks down
    return bicgstab(matrix, start, rough, rtol=TOL / 100, M=scaling, maxiter=5000)[0].sum()


def main() -> None:
    box, count, idle = int(sys.argv[1]) if len(sys.argv) > 1 else 70, 3 * FOUND, 1 - LOAD
    mc.solve(mc.Absorption(mc.build(polling(), mc.Box(a=9, b=9, c=9)), until=is_empty), "krylov")  # the imports
    chain, _ = reported("build", lambda: mc.build(polling(), mc.Box(**dict.fromkeys(QUEUES, box))))
    solution, ours = reported("mean time", lambda: mc.solve(mc.Absorption(chain, until=is_empty), tol=TOL))
    report(solution.mean_time, count / idle)
    print(f"{'':24}{chain.size:,} states, {solution.diagnostics.solver}, {solution.diagnostics.iterations} iterations")
    report(
        reported("second moment", lambda: solution.time_moment(2))[0],
        count * (1 + LOAD) / idle**3 + (count / idle) ** 2,
    )
    s = 0.01 + 0.02j
    root = (1 + LOAD + s - np.sqrt((1 + LOAD + s) ** 2 - 4 * LOAD)) / (2 * LOAD)
    report(reported("Laplace transform", lambda: solution.laplace(s))[0], root**count)
    print(f"{'':24}{reported('median', lambda: solution.quantile(0.5))[0]}")

    grown, _ = reported("automatic truncation", lambda: mc.solve(mc.Absorption(polling(), until=is_empty), tol=1e-4))
    report(grown.mean_time, count / idle)
    print(f"{'':24}{grown.diagnostics.states:,} states")
    peer, theirs = reported("SciPy, mean time", lambda: by_scipy(chain))
    print(f"{'':24}{peer:.12g}; it takes {theirs / ours:.1f} times as long")


if __name__ == "__main__":
    main()
