import numpy as np
from numba.core import caching

from napari_nldiff._core.kernels import inlined, kernel, when_compiling


def test_a_kernel_runs_where_no_cache_can_be_written(monkeypatch):
    def refuse(_):
        raise PermissionError

    monkeypatch.setattr(caching._CacheLocator, "ensure_cache_path", refuse)

    @kernel
    def total(values):
        return values.sum()

    assert total(np.arange(4)) == 6
    assert total.stats.cache_path is None


def test_compiling_is_told_once_and_only_for_our_kernels():
    def compile_in(module):
        def double(value):
            return 2 * value

        double.__module__ = module
        inlined(double).compile("(float64,)")

    told = []
    with when_compiling(lambda: told.append(True)):
        compile_in("numpy")
        assert not told
        compile_in("napari_nldiff._core.order")
        compile_in("napari_nldiff._core.order")
    assert told == [True]
