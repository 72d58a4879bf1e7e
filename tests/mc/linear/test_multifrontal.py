from dataclasses import replace

import numpy as np
import pytest
from scipy.sparse.linalg import spsolve

import mc
from mc.linear import Multifrontal
from mc.linear.matrix import Subgenerator
from tests.mc.certify.processes import queue, tandem

_PHASES = [mc.Event(0.3, to={"k": lambda s: (s.k + 1) % 3}), mc.Event(0.05, {"a": 3, "b": -2}, lambda s: s.b > 1)]
CHAINS = {
    "line": (queue(), mc.Box(n=300)),
    "one front": (queue(), mc.Box(n=3)),
    "long separators": (tandem(), mc.Box(a=90, b=70)),
    "triangle": (tandem(), mc.Total(40, a=1, b=1)),
    "phases and long jumps": (mc.Process({"k": 0, "a": 0, "b": 0}, [*tandem().events, *_PHASES]), mc.Box(a=30, b=25)),
}


@pytest.mark.parametrize("name", CHAINS)
@pytest.mark.parametrize("side", ["left", "right"])
@pytest.mark.parametrize("gaps", [False, True])
def test_the_unrefined_factors_agree_with_superlu(name, side, gaps):
    matrix = Subgenerator.of(mc.build(*CHAINS[name]))
    matrix = matrix.pinned(matrix.start)
    if gaps:  # some separators are then empty
        matrix = replace(matrix, stored_coordinates=matrix.coordinates * 5)
    b = np.random.default_rng(0).random(matrix.size)
    assembled = matrix.assembled()
    expected = spsolve((assembled.T if side == "left" else assembled).tocsc(), b)
    x = Multifrontal().prepare(matrix).substitute(b, side)
    assert np.allclose(x, expected, rtol=1e-10, atol=0)
