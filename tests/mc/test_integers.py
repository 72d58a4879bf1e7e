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
    "function",
    [
        mixed,
        lambda n: (n * BIG) % 7,
        lambda n: (n - BIG * n) & 255,
        lambda n: ((n * BIG) ^ (n << 59)) % 1000,
        lambda n: 2 ** (3 * n) % 3,
        lambda n: (1 << 2 * n) % 7,
        lambda n: n**15 >> 40,
    ],
)
def test_digits_are_those_of_the_true_integer(chain, function):
    assert chain.values(lambda s: function(s.state)).tolist() == [function(n) for n in range(50)]


def test_unsigned_integers_wrap_around(chain):
    top = chain.values(lambda s: (s.state.astype(np.uint64) * np.uint64(BIG)) >> np.uint64(60))
    assert top.tolist() == [n * BIG % 2**64 >> 60 for n in range(50)]


@pytest.mark.parametrize("function", [lambda n: n**15 + n, lambda n: (n * BIG * n) / 3, lambda n: -(n * 10**20)])
def test_a_size_is_that_of_the_true_integer(chain, function):
    assert chain.values(lambda s: function(s.state)) == pytest.approx([function(n) for n in range(50)], rel=1e-14)
