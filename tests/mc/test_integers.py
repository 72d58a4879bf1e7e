"""Arithmetic on coordinates beyond 64 bits."""

import numpy as np
import pytest

import mc

BIG = 6364136223846793005


def mixed(n):
    h = n * BIG
    h += 1442695040888963407
    h ^= h >> 33
    h *= BIG
    return (h >> 40) & 1023


@pytest.fixture(scope="module")
def chain():
    return mc.Chain.from_rates(np.ones((50, 50)))


@pytest.mark.parametrize(
    "hashed",
    [mixed, lambda n: (n * BIG) % 7, lambda n: (n - BIG * n) & 255, lambda n: ((n * BIG) ^ (n << 59)) % 1000],
)
def test_a_hash_wraps_around_as_in_numpy(chain, hashed):
    assert (chain.values(lambda s: hashed(s.state)) == hashed(np.arange(50))).all()


@pytest.mark.parametrize("function", [lambda n: n**15 + n, lambda n: (n * BIG * n) / 3, lambda n: -(n * 10**20)])
def test_a_size_is_that_of_the_true_integer(chain, function):
    assert chain.values(lambda s: function(s.state)) == pytest.approx([function(n) for n in range(50)], rel=1e-14)
