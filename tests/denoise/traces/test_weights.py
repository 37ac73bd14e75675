"""The kernels that weigh the flows, against plain NumPy."""

import numpy as np

from napari_nldiff.denoise.blend import best_weights
from napari_nldiff.denoise.traces import auto, weights
from napari_nldiff.denoise.traces.bank import FLOWS


def test_classes_evidence_weights_and_blend(rng):
    u = (rng.normal(size=(901, 1)).cumsum(axis=0) / 3 + rng.normal(0, 0.3, (901, 16))).astype("f")
    data, sigma = u[:-1, 0] + rng.normal(size=900).astype("f"), rng.uniform(1, 2, 900).astype("f")
    known, probe = rng.random(900) < 0.95, weights._probe(1.0)

    joined, nudge, probed = weights._prepare(data, sigma, known, probe, 5)
    np.testing.assert_array_equal(joined, np.append(known[1:] & known[:-1], False))
    np.testing.assert_allclose(probed, data + np.roll(probe, 5)[:900] * sigma, atol=1e-5)

    guide = u[:-1, 2:4].mean(axis=1)
    blocks = np.array([part.mean() for part in np.split(guide, range(8, 900, 8))])
    windows = [np.sort(blocks[max(k - 37, 0) : k + 38]) for k in range(len(blocks))]
    height = abs(guide - np.repeat([w[int(0.3 * len(w))] for w in windows], 8)[:900]) / sigma
    wanted = [np.interp(height, [0.2, 2, 3], corner) * known for corner in np.eye(3)]
    classes = weights._memberships(u, data, sigma, known, 0.2, 2.0, 3.0, 99.0, 1.0)
    np.testing.assert_allclose(classes.T, wanted, atol=1e-4)

    sums = weights._evidence(u, data, nudge, sigma, classes, 0, 900)
    misses, precision = u[:-1, :FLOWS] - data[:, None], classes / sigma[:, None] ** 2
    products = np.einsum("ik,ia,ib->kab", precision, misses, misses)
    np.testing.assert_allclose(sums[:, :FLOWS, :FLOWS], products, rtol=1e-3)
    kept = (precision.T * nudge / 0.04) @ np.c_[nudge, u[:-1, FLOWS:] - u[:-1, :FLOWS]]
    count = kept[:, 0].sum()
    products, kept = (x + 50 / count * x.cumsum(axis=0) for x in (products, kept))
    found = weights._weights(sums, (1.0, 1.0, 1.0))
    for kind in range(3):
        padded = np.pad(products[kind], (1, 0)).astype(float)
        wanted = best_weights(padded, kept[kind].astype(float) * (1 + 2 / count**0.5), 0.5)
        np.testing.assert_allclose(found[kind], wanted[1:], atol=2e-3)

    blend = weights._blend(u, data, False, classes, found)
    np.testing.assert_allclose(blend, np.einsum("ik,ka,ia->i", classes, found, misses), atol=1e-4)


def test_a_change_keeps_the_mean_and_the_range(rng):
    raw, change, out = rng.normal(size=50), rng.normal(size=50).astype("f"), np.empty(50)
    auto._apply(raw, change, 2.0, out)
    wanted = np.clip(raw + 2 * (change - change.mean()), raw.min(), raw.max())
    np.testing.assert_allclose(out, wanted, atol=1e-6)
