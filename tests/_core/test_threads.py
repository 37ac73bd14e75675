from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from threadpoolctl import threadpool_info

from napari_nldiff._core.threads import run_each, thread_count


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
