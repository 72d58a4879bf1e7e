"""Small makers of chains and processes for the tests."""

import numpy as np
from scipy import sparse

import mc


def from_edges(text):
    """``"0>1:2 1>0:3"`` is a rate 2 from state 0 to state 1, and 3 back."""
    edges = [edge.replace(">", ":").split(":") for edge in text.split()]
    sources, targets = ([int(edge[k]) for edge in edges] for k in (0, 1))
    size = max(sources + targets) + 1
    rates = [float(edge[2]) for edge in edges]
    return mc.Chain.from_rates(sparse.coo_array((rates, (sources, targets)), shape=(size, size)))


def birth_death(size, up, down):
    return mc.Chain.from_rates(sparse.diags_array([up, down], offsets=[1, -1], shape=(size, size), dtype=float))


def geometric(size, ratio):
    weights = ratio ** np.arange(size) if ratio < 1 else (1 / ratio) ** np.arange(size)[::-1]
    return weights / weights.sum()


def queue(arrival=0.8, service=1.0):
    return mc.Process({"n": 0}, [mc.Event(arrival, {"n": +1}), mc.Event(service, {"n": -1}, when=lambda s: s.n > 0)])


def independent_queues(*loads):
    """On a box, the law is a product of truncated geometric laws."""
    names = [f"n{i}" for i in range(len(loads))]
    events = [mc.Event(load, {name: +1}) for name, load in zip(names, loads, strict=True)]
    events += [mc.Event(1.0, {name: -1}, when=lambda s, name=name: s[name] > 0) for name in names]
    return mc.Process(dict.fromkeys(names, 0), events)


def planted(size, seed, links=4):
    """A random irreversible chain and its law: any circulation of flows, divided by the law, has that law."""
    rng = np.random.default_rng(seed)
    pi = rng.uniform(0.1, 1.0, size)
    flows = sparse.csr_array((size, size))
    for _ in range(links):
        tour = rng.permutation(size)
        flows += sparse.csr_array((np.full(size, rng.uniform(0.5, 2)), (tour, np.roll(tour, 1))), shape=(size, size))
    return sparse.diags_array(1 / pi) @ flows, pi / pi.sum()
