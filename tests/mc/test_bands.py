"""Intervals and bands, against sets and dense matrices."""

import numpy as np
import pytest
from scipy.sparse.csgraph import breadth_first_order

from mc.bands import Bands, backwards, row_runs, row_sums
from mc.errors import TooLargeError
from mc.intervals import Intervals, cells_of
from mc.linear.sweeps import Sweeps
from mc.reach import reaches_all


def intervals(rng, count):
    return Intervals(rng.integers(-50, 200, count), rng.integers(1, 12, count))


def bands(rng, shape, count, offsets=None):
    rows = rng.integers(shape[0], size=count)
    columns = rng.integers(shape[1], size=count) if offsets is None else rows + rng.choice(offsets, count)
    kept = (columns >= 0) & (columns < shape[1]) & ((rows != columns) | (offsets is None))
    rows, columns = rows[kept], columns[kept]
    lengths = rng.integers(1, np.minimum(shape[0] - rows, shape[1] - columns) + 1)
    return Bands(rows, columns, lengths, rng.choice([0.5, 1.0, 2.5], len(rows)), shape)


def dense(matrix):
    result = np.zeros(matrix.shape)
    for row, column, length, value in zip(matrix.rows, matrix.columns, matrix.lengths, matrix.data, strict=True):
        result[np.arange(row, row + length), np.arange(column, column + length)] += value
    return result


@pytest.mark.parametrize("seed", range(10))
def test_intervals_behave_as_sets(seed):
    rng = np.random.default_rng(seed)
    some, others = intervals(rng, 3 * seed), intervals(rng, 20).union()
    points, known = some.points(), set(others.points())
    assert some.union().points().tolist() == sorted(set(points))
    assert (np.diff(others.bounds) > 0).all()
    assert some.without(others).points().tolist() == [point for point in points if point not in known]
    owners, alike, parts = some.within(others)
    assert parts.points().tolist() == [point for point in points if point in known]
    for whole in (some[owners], others[alike]):
        assert ((whole.firsts <= parts.firsts) & (parts.lasts <= whole.lasts)).all()
    assert cells_of(others.bounds, points).tolist() == np.searchsorted(others.bounds, points, "right").tolist()


@pytest.mark.parametrize("count", [0, 1, 10, 300])
def test_bands_behave_as_matrices(count):
    rng = np.random.default_rng(count)
    a, b, square = bands(rng, (40, 70), count), bands(rng, (70, 30), 20), bands(rng, (40, 40), count)
    x, divisors = rng.random(70), rng.choice([1.0, 3.0], 8).repeat(5)
    for matrix in (a.whole, a.tocoo(), a.T.whole.T):
        assert matrix.toarray() == pytest.approx(dense(a))
    assert row_runs(a).count == a.whole.nnz == np.count_nonzero(dense(a))
    assert a[rows := np.array([0, 7, 8, 9, 39])].toarray() == pytest.approx(dense(a)[rows])
    assert a @ x == pytest.approx(dense(a) @ x)
    assert row_sums(a + a) == pytest.approx(2 * dense(a).sum(axis=1))
    assert dense(a @ b) == pytest.approx(dense(a) @ dense(b))
    assert dense(a.rows_divided(divisors)) == pytest.approx(dense(a) / divisors[:, None])
    assert dense(backwards(square)) == pytest.approx(dense(square)[::-1, ::-1])


@pytest.mark.parametrize("seed", range(40))
def test_a_search_by_runs_finds_what_scipy_finds(seed):
    matrix = bands(np.random.default_rng(seed), (60, 60), 4 + seed, [-7, -1, 1, 2, 9])
    for start in (0, 31, 59):
        reached = breadth_first_order(matrix.whole, start, return_predecessors=False)
        assert reaches_all(row_runs(matrix), start) == (len(reached) == 60)


@pytest.mark.parametrize("seed", range(20))
@pytest.mark.parametrize("threads", [1, 3])
def test_the_solution_is_the_fixed_point_of_a_sweep_over_bands(seed, threads, monkeypatch):
    monkeypatch.setenv("POLLCHAIN_THREADS", str(threads))
    for least in ("_SMALLEST_PIECE", "_FEWEST_SHARED_ROWS"):
        monkeypatch.setattr(f"mc.linear.sweeps.{least}", 20)
    rng = np.random.default_rng(seed)
    matrix = bands(rng, (200, 200), 2 + seed, [-90, -30, -9, -2, -1, -1, 1, 1, 2, 40])
    diagonal, x = row_sums(matrix) + rng.choice([0.3, 1.0], 10).repeat(20), rng.normal(size=200)
    for stored in (matrix, matrix.whole):
        sweeps = Sweeps(row_runs(stored), diagonal, np.array([0, 70, 130]))
        assert sweeps.step(diagonal * x - matrix @ x, sweeps.feedback(x)) == pytest.approx(x, abs=1e-11)


def test_a_scipy_matrix_that_would_not_fit_is_refused(monkeypatch):
    monkeypatch.setenv("POLLCHAIN_MEMORY_GB", "0.1")
    line = Bands(np.array([0]), np.array([1]), np.array([10**7]), np.ones(1), (10**7 + 1, 10**7 + 1))
    with pytest.raises(TooLargeError, match="whole matrix of 10,000,001 states"):
        _ = line.whole
