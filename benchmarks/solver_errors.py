"""Do the solvers' stated errors hold? Random stiff chains, against elimination without subtraction.

Also chains with two wells and a product form, where the probability of one well is asked for after the solve;
and the same with an exit from every state, where it is the time spent in that well.

python -m benchmarks.solver_errors [COUNT]
"""

import sys
from collections import Counter

import numpy as np

import mc
from mc.linear import GTH, SOLVERS, Krylov, Multilevel
from mc.linear.base import LinearSolver, everywhere, in_total
from mc.linear.matrix import Subgenerator
from models.gallery.landscapes import landscape, two_wells

_MOST_ELIMINATED = 5000


def outcome(solver: LinearSolver, matrix: Subgenerator, task: str, tol: float, truth: np.ndarray) -> str:
    goal, norm = (everywhere(tol), np.max) if task == "right" else (in_total(tol), np.sum)
    try:
        prepared, b = solver.prepare(matrix), np.ones(matrix.size)
        solved = prepared.stationary(goal) if task == "law" else getattr(prepared, task)(b, tol)
    except mc.AccuracyError:
        return "gave up"
    if not norm(np.abs(solved.x - truth)) <= norm(solved.error) + 1e-14 * norm(truth):
        return "UNDERSTATED"
    return "met tol" if goal(solved.x, solved.error) <= 1 else "missed tol, and said so"


def survey(seeds: range) -> Counter[tuple[str, str, str]]:
    outcomes: Counter[tuple[str, str, str]] = Counter()
    for seed in seeds:
        rng = np.random.default_rng(seed)
        chain, tol, task = landscape(rng), 10.0 ** -rng.integers(2, 11), ["law", "law", "left", "right"][seed % 4]
        matrix = Subgenerator.of(chain, None if task == "law" else np.arange(chain.size) != rng.integers(chain.size))
        exact = GTH().prepare(matrix)
        truth = (exact.stationary(in_total(0)) if task == "law" else getattr(exact, task)(np.ones(matrix.size))).x
        for solver in SOLVERS:
            if solver.name != "gth":
                result = outcome(solver, matrix, task, tol, truth)
                outcomes[solver.name, task, result] += 1
                if result == "UNDERSTATED":
                    print(f"seed {seed}: {solver.name} understates its error")
    return outcomes


def wells(seeds: range) -> Counter[tuple[str, str, str]]:
    outcomes: Counter[tuple[str, str, str]] = Counter()
    for seed in seeds:
        chain, pi, is_beyond = two_wells(rng := np.random.default_rng(seed))
        tol = float(rng.choice([1e-1, 1e-2, 1e-3, 1e-4, 1e-6]))
        for solver in ("krylov", "multilevel"):
            try:
                solution, result = mc.solve(mc.Stationary(chain), solver, tol, max_seconds=2), "met tol"
            except mc.AccuracyError as miss:
                solution, result = miss.best, "missed tol, and said so" if miss.best else "gave up"
            if solution and abs((found := solution.mean(is_beyond)).value - pi @ is_beyond) > found.error:
                result = "UNDERSTATED"
                print(f"two wells, seed {seed}: {solver} understates its error")
            outcomes[solver, "well", result] += 1
    return outcomes


def leaking_wells(seeds: range) -> Counter[tuple[str, str, str]]:
    outcomes: Counter[tuple[str, str, str]] = Counter()
    for seed in seeds:
        chain, _, is_beyond = two_wells(rng := np.random.default_rng(seed))
        if chain.size > _MOST_ELIMINATED:
            continue
        matrix = Subgenerator(chain.rates, np.full(chain.size, 10 ** rng.uniform(-6, -1)))
        tol, start = float(rng.choice([1e-1, 1e-2, 1e-4])), np.eye(1, chain.size)[0]
        truth = GTH().prepare(matrix).left(start)
        for solver in (Krylov(), Multilevel()):
            try:
                solved = solver.prepare(matrix).left(start, tol)
            except mc.AccuracyError:
                result = "gave up"
            else:
                is_covered = abs((solved.x - truth.x) @ is_beyond) <= (solved.error + truth.error) @ is_beyond
                result = "answered" if is_covered else "UNDERSTATED"
            if result == "UNDERSTATED":
                print(f"leaking wells, seed {seed}: {solver.name} understates its error")
            outcomes[solver.name, "leaking well", result] += 1
    return outcomes


if __name__ == "__main__":
    count = int(sys.argv[1]) if sys.argv[1:] else 200
    found = survey(range(count)) + wells(range(5 * count)) + leaking_wells(range(10 * count))
    for key, number in sorted(found.items()):
        print(*key, number, sep="\t")
    sys.exit(any(result == "UNDERSTATED" for *_, result in found))
