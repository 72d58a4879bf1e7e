"""Perturbed chains for the tests, and their laws in high precision."""

import mpmath
import numpy as np

import mc


def generator(rates):
    rates = np.array(rates, dtype=float)
    np.fill_diagonal(rates, 0)
    return rates - np.diag(rates.sum(axis=1))


def random_pair(seed, classes, transients, decades=1.0):
    """G0 with this many closed classes and transient states, in random order, and a G1 that joins them."""
    rng = np.random.default_rng(seed)
    sizes = rng.integers(1, 4, classes)
    size = sizes.sum() + transients
    g0, g1 = np.zeros((size, size)), 1.0 * (rng.random((size, size)) < 0.3)
    for first, count in zip(np.cumsum(sizes) - sizes, sizes, strict=True):
        g0[first : first + count, first : first + count] = rng.random((count, count)) < 0.5
        g0[first + np.arange(count), first + (np.arange(count) + 1) % count] = 1
        g1[first, (first + count) % sizes.sum()] = 1
    for state in range(sizes.sum(), size):
        g0[state] = rng.random(size) < 0.4
        g0[state, rng.integers(state)] = g1[rng.integers(state), state] = 1
    order = np.ix_(*[rng.permutation(size)] * 2)
    return tuple(generator((g * 10 ** rng.uniform(-decades, 0, g.shape))[order]) for g in (g0, g1))


def exact_law(g0, g1, eps):
    size = len(g0)
    matrix = (mpmath.matrix(g0.tolist()) + eps * mpmath.matrix(g1.tolist())).T
    for i in range(size):
        matrix[i, i] = -mpmath.fsum(matrix[j, i] for j in range(size) if j != i)
    matrix[0, :] = mpmath.ones(1, size)
    return mpmath.lu_solve(matrix, mpmath.eye(size)[:, 0])


def exact_terms(g0, g1, order):
    """The coefficients of the law, by interpolation at tiny eps in hundreds of digits."""
    with mpmath.workdps(60 * (order + 3)):
        step, count = mpmath.mpf(10) ** -50, order + 1
        laws = mpmath.matrix([list(exact_law(g0, g1, (k + 1) * step)) for k in range(count)])
        terms = mpmath.matrix([[(k + 1) ** m for m in range(count)] for k in range(count)]) ** -1 * laws
        return np.array([[float(terms[m, i] / step**m) for i in range(len(g0))] for m in range(count)])


def two_queues(loads, switching):
    """The model of Saxena et al., Section 7: service rates 1 and 2, and a server that is at queue 1 60% of the time."""
    return mc.Process(
        {"k": 0, "a": 0, "b": 0},
        [
            mc.Event(0.4 * switching, {"k": 1}, lambda s: s.k == 0),
            mc.Event(0.6 * switching, {"k": -1}, lambda s: s.k == 1),
            mc.Event(0.6 * loads[0], {"a": 1}, scaled=True),
            mc.Event(0.8 * loads[1], {"b": 1}, scaled=True),
            mc.Event(1.0, {"a": -1}, lambda s: (s.k == 0) & (s.a > 0), scaled=True),
            mc.Event(2.0, {"b": -1}, lambda s: (s.k == 1) & (s.b > 0), scaled=True),
        ],
        unbounded=["a", "b"],
    )


def single_queue(load):
    """M/M/1 in light traffic."""
    arrival, service = mc.Event(load, {"n": 1}, scaled=True), mc.Event(1.0, {"n": -1}, lambda s: s.n > 0)
    return mc.Process({"n": 0}, [arrival, service])
