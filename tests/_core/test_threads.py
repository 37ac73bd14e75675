import threading
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from threadpoolctl import threadpool_info

from napari_nldiff._core.threads import in_order, run_each, thread_count


def test_the_count_comes_from_the_call_and_then_the_environment(threads, monkeypatch):
    monkeypatch.setenv("NLDIFF_THREADS", "3")
    assert thread_count() == 3
    threads(2)
    assert thread_count() == 2
    assert run_each(lambda _: thread_count(), range(3)) == [1, 1, 1]


def test_a_count_that_is_none_is_refused(threads, monkeypatch):
    with pytest.raises(ValueError, match="at least 1"):
        threads(0)
    monkeypatch.setenv("NLDIFF_THREADS", "many")
    with pytest.raises(ValueError, match="NLDIFF_THREADS"):
        thread_count()


def test_a_task_on_a_cluster_uses_one_thread(client, threads):
    threads(4)
    assert client.submit(thread_count).result() == 1


def test_blas_keeps_to_one_thread_in_the_pool_and_gets_its_own_back(threads):
    def blas_threads(_):
        return [one["num_threads"] for one in threadpool_info() if one["user_api"] == "blas"]

    threads(2)
    if not blas_threads(np.ones(2) @ np.ones(2)):
        pytest.skip("this BLAS cannot be limited")
    before = blas_threads(None)
    assert all(1 in counts for counts in run_each(blas_threads, range(3)))
    with ThreadPoolExecutor(3) as callers:
        list(callers.map(lambda _: run_each(blas_threads, range(3)), range(6)))
    assert blas_threads(None) == before


def test_items_in_order_overlap_but_are_taken_only_a_few_ahead(threads):
    threads(2)
    taken, together = [], threading.Barrier(2, timeout=60)

    def work(number):
        together.wait()
        return number, thread_count()

    outcomes = in_order(work, (taken.append(n) or n for n in range(10)), most=8)
    assert next(outcomes) == (0, 1)
    assert taken == [0, 1, 2]
    assert [number for number, _ in outcomes] == list(range(1, 10))
    assert list(in_order(lambda _: thread_count(), range(3), most=1)) == [2, 2, 2]


def test_closing_leaves_no_item_under_way(threads):
    threads(2)
    begun, done = [], []
    outcomes = in_order(
        lambda n: (begun.append(n), np.sort(np.ones(10**5)), done.append(n)), range(99), 8
    )
    next(outcomes)
    outcomes.close()
    assert sorted(begun) == sorted(done)
    assert len(done) <= 3
