import pytest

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
