import numpy as np
from numba.core import caching

from napari_nldiff._core.kernels import kernel


def test_a_kernel_runs_where_no_cache_can_be_written(monkeypatch):
    def refuse(_):
        raise PermissionError

    monkeypatch.setattr(caching._CacheLocator, "ensure_cache_path", refuse)

    @kernel
    def total(values):
        return values.sum()

    assert total(np.arange(4)) == 6
    assert total.stats.cache_path is None
