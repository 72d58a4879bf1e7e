"""The parts of the iterative solvers, against dense algebra and closed forms."""

import threading
import time

import numpy as np
import pytest
from scipy import sparse
from threadpoolctl import threadpool_limits

import mc
from mc import threads
from mc.bands import expanded, row_runs
from mc.linear import GTH, Multilevel, aggregation, vectors
from mc.linear.base import in_total
from mc.linear.levels import cycle_of
from mc.linear.matrix import Subgenerator
from mc.linear.sweeps import Sweeps
from models.gallery import qvbs
from tests.mc.chains import independent_queues, planted


def modulated(switching, side=16):
    """Two queues, and a phase that says which is served."""
    events = [mc.Event(switching, to={"phase": lambda s: 1 - s.phase})]
    for phase, name in enumerate("ab"):
        events += [
            mc.Event(0.4, {name: 1}),
            mc.Event(1, {name: -1}, lambda s, n=name, p=phase: (s[n] > 0) & (s.phase == p)),
        ]
    return Subgenerator.of(mc.build(mc.Process({"phase": 0, "a": 0, "b": 0}, events), mc.Box(a=side - 1, b=side - 1)))


MATRICES = {
    "long runs": lambda: modulated(0.5, side=40),
    "many entries a row": lambda: Subgenerator.of(
        mc.build(independent_queues(*[0.5] * 6), mc.Box(n0=1, n1=1, n2=1, n3=1, n4=1, n5=40))
    ),
    "no runs": lambda: Subgenerator.of(mc.Chain.from_rates(planted(300, seed=1)[0])),
}


@pytest.mark.parametrize("case", MATRICES)
@pytest.mark.parametrize("count", [1, 3])
@pytest.mark.parametrize("shift", [0.1, 0.1 + 0.2j])
def test_the_solution_is_the_fixed_point_of_a_sweep(case, count, shift, monkeypatch):
    monkeypatch.setenv("POLLCHAIN_THREADS", str(count))
    for least in ("_SMALLEST_PIECE", "_FEWEST_SHARED_ROWS"):
        monkeypatch.setattr(f"mc.linear.sweeps.{least}", 50)
    matrix = MATRICES[case]()
    diagonal, x = matrix.diagonal + shift, np.random.default_rng(0).normal(size=matrix.size)
    sweeps = Sweeps(row_runs(matrix.incoming), diagonal, matrix.stages("left"))
    assert sweeps.step(diagonal * x - matrix.incoming @ x, sweeps.feedback(x)) == pytest.approx(x, abs=1e-12)


@pytest.mark.parametrize(("count", "dtype"), [(1, float), (4, float), (7, complex)])
def test_products_with_a_few_long_vectors(count, dtype):
    rng = np.random.default_rng(1)
    rows, vector = rng.normal(size=(count, 5000)) * dtype(1 + 2j if dtype is complex else 1), rng.normal(size=5000)
    vector, weights = vector.astype(dtype), rng.normal(size=count).astype(dtype)
    assert vectors.projections(rows, vector) == pytest.approx(rows.conj() @ vector)
    expected = vector + weights @ rows
    assert vectors.add_combination(rows, weights, vector) == pytest.approx(np.linalg.norm(expected))
    assert vector == pytest.approx(expected)


@pytest.mark.parametrize(("switching", "size"), [(1.0, 64), (0.01, 128)])
def test_only_fast_phases_merge_and_the_coarse_chain_keeps_the_distribution(switching, size):
    matrix = modulated(switching)
    aggregates = aggregation.by_halving(matrix.incoming_runs, matrix.coordinates)
    assert aggregates.size == size
    pi = GTH().prepare(matrix).stationary(in_total(0)).x
    masses = aggregates.totals(pi)
    plain, sharpened = (
        expanded(aggregates.merged(matrix.incoming_runs, pi, masses, share), size) for share in (0, 0.5)
    )
    assert sharpened.sum() < 0.9 * plain.sum()
    for coarse in (plain, sharpened):
        assert coarse @ masses == pytest.approx(masses * coarse.sum(axis=0), rel=1e-10)


def test_a_cycle_contracts_though_one_aggregate_holds_nearly_all_the_mass():
    hierarchy = Multilevel().prepare(Subgenerator.of(mc.build(qvbs.tandem(300))))
    hierarchy.stationary(in_total(1e-6))
    cycle, x = cycle_of(hierarchy._finest, "right"), 2 - hierarchy.matrix.coordinates[0, ::-1] / 300
    for _ in range(5):
        x = cycle.step(None, cycle.feedback(x))
    assert np.ptp(x) < 0.01  # from the right, a generator's solutions are the constants


@pytest.mark.parametrize("seed", range(20))
def test_irreducibility_agrees_with_the_classes(seed):
    rng = np.random.default_rng(seed)
    ring = rng.permutation(200)  # in no order, so that the passes up and down the rows do not finish the search
    links = sparse.csr_array((rng.random(200) > 0.004, (ring, np.roll(ring, 1))), dtype=float)
    chain = mc.Chain.from_rates(links + sparse.random_array((200, 200), density=3e-4, rng=rng))
    assert Subgenerator.of(chain).is_irreducible() == (len(chain.classes()) == 1)


def test_blas_gets_its_threads_back_from_the_last_of_overlapping_callers():
    def counts():
        return {library["num_threads"] for library in threads._libraries().select(user_api="blas").info()}

    with threadpool_limits(2, "blas"):
        before, first, second = counts(), threads.serial_blas(), threads.serial_blas()
        first.__enter__(), second.__enter__(), first.__exit__(None, None, None)
        assert counts() <= {1}
        second.__exit__(None, None, None)
        assert counts() == before


def test_threads_pause_once_they_have_cost_more_than_they_saved(monkeypatch):
    monkeypatch.setenv("POLLCHAIN_THREADS", "2")
    monkeypatch.setattr(threads, "_paused_until", 0.0)
    monkeypatch.setattr(threads, "_LONGEST_PAUSE", 1e3)
    monkeypatch.setattr(threads, "_PAUSE_PER_LOSS", 1e6)

    def idle():
        time.sleep(0.01)
        return threading.get_ident()

    assert [len(set(threads.together([idle, idle]))) for _ in range(2)] == [2, 1]


def test_a_task_may_start_tasks_of_its_own(monkeypatch):
    monkeypatch.setenv("POLLCHAIN_THREADS", "8")
    monkeypatch.setattr(threads, "_paused_until", 0.0)
    monkeypatch.setattr(threads, "_PAUSE_PER_LOSS", 0)
    assert threads.together([lambda: sum(threads.together([lambda: 1] * 8))] * 16) == [8] * 16
