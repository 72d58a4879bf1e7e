from numba.core.caching import CacheImpl

from mc.compiled import compiled


def double(x):
    return 2 * x


def test_a_loop_is_cached_if_it_can_be_and_runs_if_it_cannot(monkeypatch):
    assert compiled(double).stats.cache_path
    monkeypatch.setattr(CacheImpl, "_locator_classes", [])  # as when no folder can be written
    uncached = compiled(double)
    assert (uncached(21), uncached.stats.cache_path) == (42, None)
