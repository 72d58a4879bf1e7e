"""The benchmarks run too long for the tests, but they must at least load."""

import importlib
from pathlib import Path

import pytest

NAMES = sorted(path.stem for path in (Path(__file__).parent.parent / "benchmarks").glob("*.py"))


@pytest.mark.parametrize("name", NAMES)
def test_a_benchmark_loads_and_says_what_it_is(name):
    assert importlib.import_module(f"benchmarks.{name}").__doc__
