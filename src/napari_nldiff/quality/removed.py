"""Telling the user how much a denoiser removed, and whether that was only noise."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from .._core.notes import Cells, Note, Setting

KIND = "signal removed"
# Noise levels of images are measured to a few percent, so a little more is no sign of harm.
_TOO_MUCH = 1.1
# Those of real traces are less sure, since their noise is coloured and grows with activity.
_TOO_MUCH_OF_A_TRACE = 1.4
_FEWEST_SAMPLES = 100  # With fewer, chance alone could pass either bound.


def trace_notes(
    raw: Any, denoised: Any, noise: Sequence[float], names: Sequence[str], preset: str
) -> list[Note]:
    """A note on the traces (n, T) that lost more than their noise."""
    fractions = {}
    for name, before, after, level in zip(names, raw, denoised, noise, strict=True):
        if level > 0 and np.isfinite(before).sum() >= _FEWEST_SAMPLES:
            fractions[name] = _in_noise_levels((before - after) / level, [0])
    if not (harmed := [name for name, size in fractions.items() if size > _TOO_MUCH_OF_A_TRACE]):
        return []
    amount = f" is up to {max(map(fractions.__getitem__, harmed)):.1f} times the noise. "
    return [Note("What was removed from ", Cells(harmed), amount, _advice(preset))]


def image_notes(fraction: float, preset: str) -> list[Note]:
    """A note if a `removed_fraction` is more than the noise."""
    if not fraction > _TOO_MUCH:
        return []
    return [Note(f"What was removed is {fraction:.1f} times the noise. ", _advice(preset))]


def _advice(preset: str) -> Note:
    others = {"auto": (), "paper": ("tau", "threshold"), "perona-malik": ("threshold",)}[preset]
    parts = [part for name in others for part in (" or ", Setting(name))]
    return Note("Some signal went with it; lower ", Setting("strength"), *parts, ".", kind=KIND)


def removed_fraction(raw: Any, denoised: Any, noise: Any, axes: str) -> float:
    """The root mean square of what was removed, in noise levels; NaN if there is no noise."""
    raw = np.asarray(raw, np.float64)
    removed = (raw - denoised) / np.where(np.asarray(noise) > 0, noise, np.nan)
    plane = [axis for axis in map(axes.index, "YX") if raw.shape[axis] > 2]
    for axis in plane:  # A blank scan line was filled in, and not denoised.
        blank = np.fmin.reduce(raw, axis, keepdims=True) == np.fmax.reduce(raw, axis, keepdims=True)
        removed = np.where(blank, np.nan, removed)
    return _in_noise_levels(removed, plane) if removed.size >= _FEWEST_SAMPLES else np.nan


def _in_noise_levels(removed: Any, axes: list[int]) -> float:
    """A bright part has more shot noise than the typical one. Its finest grain tells how much."""
    grain = removed
    for axis in axes:
        grain = np.diff(grain, 2, axis) / 6**0.5
    return _size(removed) / float(np.fmax(_size(grain) if axes else 1, 1))


def _size(values: Any) -> float:
    known = values[np.isfinite(values)]
    return float(np.sqrt(np.mean(np.square(known)))) if known.size else np.nan


def verdict(fraction: float, preset: str) -> tuple[str, list[Note]]:
    """A sentence about the `removed_fraction` of a slice, and any warning."""
    if np.isnan(fraction):
        return "No noise could be measured in this slice.", []
    if notes := image_notes(fraction, preset):
        return "More than the noise was removed from this slice.", notes
    amount = f"About {min(fraction, 1):.0%} of the noise was removed from this slice."
    return f"{amount} What went is no larger than noise alone would be.", []
