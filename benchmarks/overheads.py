"""What the solve leaves out: choosing a truncation, threads, and starting the command.

python -m benchmarks.overheads [automatic | threads | start]
"""

import os
import statistics
import subprocess
import sys
import tempfile
from functools import partial
from pathlib import Path

import mc
from benchmarks.stationary import TOL
from benchmarks.timing import timed
from benchmarks.workloads import POLLING, WORKLOADS

MODEL = Path(__file__).parent.parent / "examples" / "voice-and-data.toml"


def median_seconds(action: partial, repeats: int = 3) -> float:
    return statistics.median(timed(action)[1] for _ in range(repeats))


def automatic() -> None:
    """A whole run against building and solving its final truncation from scratch."""
    for name, workload in POLLING.items():
        assert workload.system is not None
        run = partial(mc.solve, workload.system.ask("mean_length"), "chain", TOL)
        origin = (chain := run().law.chain).origin
        build = median_seconds(partial(mc.build, origin.process, origin.truncation))
        solve = statistics.median(solve_seconds(workload.measures, origin) for _ in range(3))
        whole = median_seconds(run)
        print(
            f"{name}: {chain.size:,} states; the whole run takes {whole:.2f} s = {whole / (build + solve):.1f} times "
            f"the final build and solve = {whole / solve:.1f} times the final solve"
        )


def solve_seconds(measures: dict, origin: mc.chain.Origin) -> float:
    problem = mc.Stationary(mc.build(origin.process, origin.truncation), **measures)
    return timed(lambda: mc.solve(problem, tol=TOL))[1]


def threads() -> None:
    """In turns, since a shared host gives its second core at some times and not at others."""
    for name in [*POLLING, "polling-15", "kanban-5"]:
        workload, counts = WORKLOADS[name], (1, os.cpu_count())
        run = partial(mc.solve, mc.Stationary(workload.build(), **workload.measures), tol=TOL)
        means, seconds = {}, {count: [] for count in counts}
        for count in counts * (7 if name in POLLING else 3):
            os.environ["POLLCHAIN_THREADS"] = str(count)
            law, taken = timed(run)
            means[count] = next(iter(law.measures.values()))
            seconds[count].append(taken)
        one, many = (means[count] for count in counts)
        assert abs(one.value - many.value) <= one.error + many.error
        gain = statistics.median(seconds[1]) / statistics.median(seconds[counts[1]])
        print(f"{name}: {counts[1]} threads are {gain:.2f} times as fast as one", flush=True)
    del os.environ["POLLCHAIN_THREADS"]


def start() -> None:
    def command(*arguments: object, **variables: str) -> partial:
        words = [sys.executable, "-m", "pollchain", *map(str, arguments)]
        return partial(subprocess.run, words, check=True, capture_output=True, env=os.environ | variables)

    print(f"--help: {median_seconds(command('--help')):.2f} s")
    for method in ("auto", "chain"):
        print(f"two queues by {method}: {median_seconds(command('solve', MODEL, '--method', method)):.2f} s")
    with tempfile.TemporaryDirectory() as empty:
        first = command("solve", MODEL, "--method", "chain", "--tol", 1e-9, NUMBA_CACHE_DIR=empty)
        print(f"the very first run, which compiles: {timed(first)[1]:.1f} s")


if __name__ == "__main__":
    parts = {part.__name__: part for part in (automatic, threads, start)}
    for chosen in sys.argv[1:] or parts:
        parts[chosen]()
