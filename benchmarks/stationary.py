"""The stationary solve beside its peers: the same matrix, means to 1e-8, each in a process of its own.

python -m benchmarks.stationary [WORKLOAD ...] [--peers a,b] [--limit SECONDS]
"""

import argparse
import importlib.util
import json
import math
import resource
import signal
import statistics
import subprocess
import sys
import tempfile
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np
from scipy import sparse

import mc
from benchmarks.peers import PEERS
from benchmarks.timing import peak_bytes, timed
from benchmarks.workloads import LARGE, OTHER_RATES, POLLING, QVBS, WORKLOADS

TOL = 1e-8


def ours(name: str, folder: Path, repeats: int) -> dict[str, Any]:
    """The median of some runs, each on a chain built anew. It leaves the matrix in the folder for the peers."""
    workload, builds, solves, peak = WORKLOADS[name], [], [], 0.0
    if name in LARGE:  # its single run should not pay for loading the compiled code
        mc.solve(mc.Stationary(WORKLOADS["three-limited"].build()), tol=1e-3)
    for _ in range(repeats):
        law = chain = None  # so that two chains are never in memory at once
        chain, seconds = timed(workload.build)
        builds.append(seconds)
        law, seconds = timed(lambda chain=chain: mc.solve(mc.Stationary(chain, **workload.measures), tol=TOL))
        solves.append(seconds)
        peak = peak or peak_bytes()
    assert chain.size == workload.states and (not workload.transitions or workload.transitions == chain.rates.nnz)
    means = list(law.measures.values())
    for mean, (known, uncertainty) in zip(means, workload.known, strict=False):
        assert abs(mean.value - known) <= mean.error + uncertainty, f"{name}: {mean} should be {known}"

    product = None
    if name not in LARGE:
        generator = chain.generator()
        product = min(timed(lambda: generator @ law.pi)[1] for _ in range(5))
        order = np.r_[chain.start, : chain.start, chain.start + 1 : chain.size]
        sparse.save_npz(folder / "generator.npz", generator[order][:, order], compressed=False)
        values = np.array([chain.values(measure)[order] for measure in workload.measures.values()])
        np.savez(folder / "means.npz", values=values, truths=[mean.value for mean in means])
    build, solve = statistics.median(builds), statistics.median(solves)
    return {"build": build, "seconds": solve, "product": product, "peak": peak, "solver": law.diagnostics.solver}


def theirs(peer: str, folder: Path, limit: float) -> dict[str, Any]:
    resource.setrlimit(resource.RLIMIT_AS, (14 << 30, 14 << 30))
    given = np.load(folder / "means.npz")
    means, seconds = PEERS[peer](sparse.load_npz(folder / "generator.npz"), given["values"], given["truths"], limit)
    error = np.abs(means / given["truths"][: len(means)] - 1).max()
    return {"seconds": seconds, "peak": peak_bytes(), "error": float(np.nan_to_num(error, nan=math.inf))}


def in_own_process(function: Callable[..., Any], *arguments: Any) -> dict[str, Any] | str:
    """The result, or how the process ended."""
    command = [sys.executable, "-m", __spec__.name, "--call", json.dumps([function.__name__, *arguments], default=str)]
    run = subprocess.run(command, capture_output=True, text=True)
    if run.returncode == 0:
        return json.loads(run.stdout.splitlines()[-1])
    return "limit" if run.returncode == -signal.SIGALRM else f"failed: {(run.stderr.splitlines() or ['killed'])[-1]}"


def compare(name: str, peers: list[str], limit: float) -> float:
    """Prints the rows of one workload, and returns the fastest peer's time over ours."""
    with tempfile.TemporaryDirectory() as folder:
        own = in_own_process(ours, name, folder, 1 if name in LARGE else 3 if name in QVBS else 5)
        if isinstance(own, str):
            sys.exit(f"{name} {own}")
        seconds, states = own["seconds"], WORKLOADS[name].states
        products = f" = {seconds / own['product']:.0f} products" if own["product"] else ""
        print(
            f"{name}: {states:,} states, built in {own['build']:.2f} s, solved by {own['solver']} in {seconds:.2f} s"
            f"{products}; {(own['build'] + seconds) / states * 1e9:.0f} ns a state in all; "
            f"peak {own['peak'] / 1e9:.2f} GB = {own['peak'] / states:.0f} bytes a state",
            flush=True,
        )
        ratios = [math.inf]
        for peer in [] if name in LARGE else peers:
            result = in_own_process(theirs, peer, folder, limit)
            if isinstance(result, str):
                text = f"over {limit:g} s, {limit / seconds:.0f} times ours" if result == "limit" else result
                ratios += [limit / seconds] if result == "limit" else []
            else:
                ratio, is_right = result["seconds"] / seconds, result["error"] <= (1e-4 if peer == "storm" else 2 * TOL)
                text = f"{result['seconds']:.2f} s, {ratio:.1f} times ours; peak {result['peak'] / 1e9:.2f} GB"
                text += f"; off by {result['error']:.0e}" + ("" if is_right else ", so not counted")
                ratios += [ratio] if is_right else []
            print(f"    {peer}: {text}", flush=True)
    return min(ratios)


def main() -> None:
    installed = [peer for peer in PEERS if peer != "storm" or importlib.util.find_spec("stormpy")]
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("workloads", nargs="*", help=f"from {', '.join(WORKLOADS)}; by default all")
    parser.add_argument("--peers", type=lambda text: [peer for peer in text.split(",") if peer], default=installed)
    parser.add_argument("--limit", type=float, default=20.0, help="seconds for each peer's solve")
    parser.add_argument("--call", type=json.loads, help=argparse.SUPPRESS)
    arguments = parser.parse_args()
    if arguments.call:
        function, name, folder, number = arguments.call
        print(json.dumps({"ours": ours, "theirs": theirs}[function](name, Path(folder), number)))
        return
    ratios = {name: compare(name, arguments.peers, arguments.limit) for name in arguments.workloads or WORKLOADS}
    for title, group in (("first rates", POLLING), ("second rates", OTHER_RATES)):
        if group.keys() <= ratios.keys() and arguments.peers:
            own = [ratios[name] for name in group]
            listed = ", ".join(f"{ratio:.1f}" for ratio in own)
            print(f"fastest peer over ours, {title}: {listed}; geometric mean {statistics.geometric_mean(own):.1f}")


if __name__ == "__main__":
    main()
