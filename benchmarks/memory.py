"""The peak memory of every subcommand under ``POLLCHAIN_MEMORY_GB``.

    python -m benchmarks.memory [--limit GB] [WORD ...]

Each case runs at sizes that double, until it is refused. A peak is counted above the interpreter's own, which is the
peak of the same command on a small input. It must stay within 1.2 times the limit. Words choose among the cases.
"""

from __future__ import annotations

import argparse
import contextlib
import math
import os
import subprocess
import sys
import tempfile
from collections.abc import Callable
from functools import partial
from pathlib import Path

import numpy as np
from scipy import sparse

ALLOWED = 1.2
SMALL = 2000
STATES_PER_GB = 500_000
"""The first size tried, which every case can hold."""

# A child inherits the peak of the process that starts it, so a small one does that.
LAUNCHER = """
import os, subprocess, sys
child = subprocess.Popen(sys.argv[1:], stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL)
_, status, usage = os.wait4(child.pid, 0)
print(os.waitstatus_to_exitcode(status), usage.ru_maxrss * (1 if sys.platform == "darwin" else 1024))
"""


def model(queues: int, load: float = 0.6) -> str:
    queue = f"""[[queue]]
arrival_rate = {load / queues}
service = {{ dist = "exponential", mean = 1 }}
switchover = {{ dist = "exponential", mean = 0.05 }}
discipline = {{ name = "k-limited", k = 2 }}
"""
    Path("model.toml").write_text(queue * queues, encoding="utf-8")
    return "model.toml"


def box(queues: int, states: int) -> str:
    return str(round((states / (3 * queues)) ** (1 / queues)))


def matrix(dimensions: int, states: int) -> str:
    """A random walk on a grid that drifts to state 0 or, with no dimensions, on a random graph."""
    if dimensions:
        side = round(states ** (1 / dimensions))
        rates = line = sparse.diags_array([1.0, 0.7], offsets=[-1, 1], shape=(side, side))
        for _ in range(dimensions - 1):
            rates = sparse.kronsum(rates, line)
    else:
        rates = sparse.random_array((states, states), density=6 / states, rng=np.random.default_rng(0))
        rates = rates + sparse.eye_array(states, k=1) + sparse.eye_array(states, k=1 - states)
    sparse.save_npz("matrix.npz", sparse.csr_array(rates - sparse.diags_array(rates.sum(axis=1))), compressed=False)
    return "matrix.npz"


def heavy(queues: int, states: int) -> str:
    """A model whose automatic truncation needs about so many states."""
    return model(queues, 0.97 * math.exp(-12 / int(box(queues, states))))


def on_matrix(command: str, dimensions: int, options: str, states: int) -> str:
    return f"{command} {matrix(dimensions, states)} {options} --json"


CASES: dict[str, Callable[[int], str]] = {
    "solve, a box of two queues": lambda n: f"solve {model(2)} --method chain --box {box(2, n)}",
    "solve, a box of three queues": lambda n: f"solve {model(3)} --method chain --box {box(3, n)} --cdf 1",
    "solve, means of three queues": lambda n: f"solve {model(3)} --method chain --box {box(3, 2 * n)}",
    "solve, growing in three queues": lambda n: f"solve {heavy(3, 2 * n)} --method chain",
    "solve, a growing truncation": lambda n: f"solve {heavy(2, n)} --method chain",
    "solve, by visits": lambda n: f"solve {heavy(3, 4 * n)} --method visits --max-seconds 10",
    "solve, certified": lambda n: f"solve {model(2)} --certify --box {box(2, n)}",
    "compare": lambda n: f"compare {model(3)} --box {box(3, n)}",
    "sweep": lambda n: f"sweep {model(3)} --vary Q1.arrival_rate=0.1,0.2 --method chain --box {box(3, n)}",
    "series": lambda n: f"series {heavy(2, n)} --order 6 --scale arrivals",
    "truncation": lambda n: f"truncation {model(2)} --shapes box --schemes block,linear --sizes 5,{box(2, n)}",
    "export": lambda n: f"export {model(3)} --box {box(3, n)} --out exported.tra",
    "path": lambda n: f"path {model(3)} --until {n} --plot path.png",
    "stationary, a line": partial(on_matrix, "stationary", 1, ""),
    "stationary, a plane": partial(on_matrix, "stationary", 2, ""),
    "stationary, a cube": partial(on_matrix, "stationary", 3, ""),
    "stationary, a random graph": partial(on_matrix, "stationary", 0, ""),
    "absorb, a plane": partial(on_matrix, "absorb", 2, "--start 9 --until 0"),
    "transient, a cube": partial(on_matrix, "transient", 3, "--start 0 --times 1,2"),
}


def run(command: str, limit: float) -> tuple[int, int]:
    """The exit status and the peak bytes."""
    arguments = [sys.executable, "-c", LAUNCHER, sys.executable, "-m", "pollchain", *command.split()]
    printed = subprocess.check_output(arguments, env=os.environ | {"POLLCHAIN_MEMORY_GB": str(limit)})
    status, peak = map(int, printed.split())
    return status, peak


def measure(name: str, limit: float) -> float:
    """Print the peaks as multiples of the limit, and return the largest."""
    _, own = run(CASES[name](SMALL), limit)
    states, status, ratios = int(STATES_PER_GB * limit), 0, []
    while status == 0 and len(ratios) < 6:
        status, peak = run(command := CASES[name](states), limit)
        if peak - own > ALLOWED * limit * 1e9:  # the compiler's memory counts only once
            status, peak = run(command, limit)
        ratios.append((peak - own) / (limit * 1e9))
        states *= 2
    print(f"{name:<30} own {own / 1e9:.2f} GB; peaks", *(f"{r:.2f}" for r in ratios), f"; status {status}", flush=True)
    return max(ratios)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--limit", type=float, default=0.1)
    parser.add_argument("words", nargs="*")
    given = parser.parse_args()
    names = [name for name in CASES if not given.words or any(word in name for word in given.words)]
    with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder):
        worst = max(measure(name, given.limit) for name in names)
    print(f"the largest peak is {worst:.2f} times the limit")
    sys.exit(worst > ALLOWED)


if __name__ == "__main__":
    main()
