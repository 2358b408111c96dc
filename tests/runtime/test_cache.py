"""One budget for all cached results."""

import copy
import gc
import pickle
import tracemalloc
import weakref
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import fastifd as ifd
from fastifd._runtime import cache


class Owner:
    pass


@given(st.lists(st.tuples(st.integers(0, 19), st.integers(0, 24)), max_size=300))
def test_what_stays_alive_is_the_budget_and_the_last_results_of_a_few_owners(calls):
    owners, built = [Owner() for _ in range(20)], []
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(cache, "BUDGET", 5000)
        for owner, key in calls:
            value = cache.recall(owners[owner], key, lambda key=key: np.full(100, key, float))
            assert value[0] == key
            built.append(weakref.ref(value))
            alive = {id(array) for array in (reference() for reference in built) if array is not None}
            assert len(alive) <= 5000 // 800 + 8
            assert built[-1]() is cache.lookup(owners[owner], key)


def test_the_least_recently_used_goes_first(monkeypatch):
    monkeypatch.setattr(cache, "BUDGET", 2400)
    owner = Owner()
    for key in "abcad":
        cache.recall(owner, key, lambda: (np.zeros(50), [np.zeros(50)]))
    assert [key for key in "abcd" if cache.lookup(owner, key) is not None] == ["a", "c", "d"]


def test_owners_that_take_turns_keep_results_beyond_the_budget(monkeypatch):
    monkeypatch.setattr(cache, "BUDGET", 1)
    owners, builds = [Owner() for _ in range(4)], []
    for owner in owners * 3:
        for small in [Owner() for _ in range(20)]:
            cache.recall(small, "plan", tuple)
        cache.recall(owner, "table", lambda: builds.append(1) or np.zeros(10))
    assert len(builds) == 4


def test_a_result_dies_with_its_owner_and_is_never_copied():
    owner = Owner()
    result = weakref.ref(cache.recall(owner, "table", lambda: np.zeros(10)))
    assert cache.lookup(pickle.loads(pickle.dumps(owner)), "table") is None
    assert cache.lookup(copy.deepcopy(owner), "table") is None
    assert result() is not None
    del owner
    assert result() is None


def test_a_result_of_none_is_kept():
    owner, builds = Owner(), []
    for _ in range(2):
        cache.recall(owner, "checked", lambda: builds.append(1))
    assert builds == [1]


def test_schemes_and_their_posteriors_share_the_budget(monkeypatch):
    grid, data = ifd.Grid(256), np.zeros((2, 256))

    def kept_bytes():
        tracemalloc.start()
        schemes = [ifd.IFD(ifd.KleinGordon(mass=mass), grid) for mass in (1.0, 2.0, 3.0)]
        for scheme in schemes:
            for start in range(8):
                scheme.forecast(data, start + np.arange(40.0))
                scheme.posterior(data).mean(start + np.arange(40.0))
        gc.collect()
        size = tracemalloc.get_traced_memory()[0]
        tracemalloc.stop()
        return size

    ifd.IFD(ifd.KleinGordon(), grid).posterior(data).mean([1.0])  # compiles
    unbounded = kept_bytes()
    monkeypatch.setattr(cache, "BUDGET", 2e6)
    assert kept_bytes() < 2e6 + 8 * unbounded / 48 < unbounded / 2  # of 48 tables, 8 may be in use


def test_results_do_not_depend_on_what_is_kept(monkeypatch, rng):
    model, grid = ifd.ShallowWater(), ifd.Grid(12)
    data = np.where(rng.random((2, 3, 12)) < 0.2, np.nan, model.sample(grid, 2))

    def results(scheme, t):
        posterior, fine = scheme.posterior(data, [0.0, 0.5]), grid.with_shape(24)
        return posterior.mean(t, fine), posterior.std(t, fine), posterior.sample(t, fine, 2)[1]

    expected = [results(ifd.IFD(model, grid, noise_variance=0.01), t) for t in (1.0, 2.0)]
    monkeypatch.setattr(cache, "BUDGET", 0)
    monkeypatch.setattr(cache, "_MOST_BEYOND", 0)
    shared = ifd.IFD(model, grid, noise_variance=0.01)
    with ThreadPoolExecutor(4) as pool:
        np.testing.assert_array_equal(list(pool.map(results, [shared] * 4, [1.0, 2.0] * 2)), expected * 2)
