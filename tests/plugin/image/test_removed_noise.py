import numpy as np
import pytest
from scipy.ndimage import uniform_filter1d
from skimage import data

from napari_nldiff.plugin.image.job import ImageJob
from napari_nldiff.quality.removed import verdict


def said(model, image, **options):
    job = ImageJob.of(model, model.add_image(image, rgb=False), options)
    return verdict(job.run([]).removed, "auto")


@pytest.mark.parametrize(("strength", "warned"), [(0.4, False), (1, False), (8, True)])
def test_only_a_run_that_removes_signal_is_warned_of(model, rng, strength, warned):
    noisy = data.camera()[100:228, 200:328] + rng.normal(0, 15, (128, 128))
    summary, warnings = said(model, noisy, strength=strength)
    assert bool(warnings) == warned
    assert ("More than the noise" if warned else "% of the noise was removed") in summary


@pytest.mark.parametrize("flaw", ["bright", "blank lines", "rolling average"])
def test_an_unusual_frame_of_a_movie_is_no_cause_for_a_warning(model, rng, flaw):
    light = np.full((60, 40, 40), 30.0)
    if flaw == "bright":
        light[20:40] *= 1.7
    elif flaw == "blank lines":
        light[25:35, 10:12] = 0
    span = 3 if flaw == "rolling average" else 1
    layer = model.add_image(uniform_filter1d(rng.poisson(light).astype(float), span, axis=0))
    model.dims.set_current_step(0, 30)
    assert 0.9 < ImageJob.of(model, layer, {"axes": "TYX"}).run([]).removed < 1.1


def test_each_channel_counts_in_its_own_noise(model, rng):
    summary, warnings = said(model, rng.normal(size=(64, 64, 2)) * [1, 100], axes="YXC")
    assert float(summary.split("%")[0].split()[-1]) > 80
    assert not warnings


def test_an_image_without_noise_is_said_to_be_so(model):
    assert "No noise" in said(model, np.ones((32, 32)))[0]
