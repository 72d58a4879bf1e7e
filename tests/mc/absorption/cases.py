import numpy as np

import mc


def holds(estimate, truth, tol=1e-6):
    """The truth lies within the stated error, and that error within the tolerance."""
    return abs(estimate.value - truth) <= estimate.error + 2e-16 * abs(truth) and estimate.relative_error <= tol


def all_hold(values, truth, tol=1e-6):
    return bool(
        np.all(abs(values.value - truth) <= values.error + 4e-16 * np.abs(truth)) and np.all(values.error <= tol)
    )


def chain_of(text):
    """From rates written as i>j:rate."""
    jumps = [(*map(int, pair.split(">")), float(rate)) for pair, rate in (item.split(":") for item in text.split())]
    rates = np.zeros((1 + max(max(i, j) for i, j, _ in jumps),) * 2)
    for i, j, rate in jumps:
        rates[i, j] = rate
    return mc.Chain.from_rates(rates)
