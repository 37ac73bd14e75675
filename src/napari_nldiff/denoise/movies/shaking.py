"""Telling whether a movie shakes."""

import numpy as np
from scipy import ndimage

from ..._core.kernels import Singles
from .survey import Levels

_WIDEST = 256  # the side of the part of the frame that is looked at
_AGREEMENT = 0.6  # the least correlation between the shifts of a frame's two halves


def shifts_of_halves(white: Singles, levels: Levels) -> np.ndarray:
    """(halves, frames, 2): the small shifts of the mean frame that explain whitened frames best."""
    middle = tuple(slice(max((n - _WIDEST) // 2, 0), (n + _WIDEST) // 2) for n in white.shape[1:])
    still, unit = levels.zero[middle], levels.unit[middle]
    still = (still - still.mean()) / np.abs(unit).mean()
    unit = unit / np.abs(unit).mean()
    # Fine structure only, which neuropil and changes of the light do not imitate.
    detail = ndimage.gaussian_filter(still, 1) - ndimage.gaussian_filter(still, 4)
    effects = (
        np.stack([*np.gradient(ndimage.gaussian_filter(still, 1)), still, still * 0 + 1]) / unit
    )
    tests = np.stack([*np.gradient(detail), still, still * 0 + 1]) / unit
    frames, shifts = np.nan_to_num(white[(slice(None), *middle)]), []
    for half in np.split(np.arange(len(still)), [len(still) // 2]):
        rows = slice(half[0], half[-1] + 1)
        seen = np.einsum("tyx,kyx->kt", frames[:, rows], tests[:, rows].astype(np.float32))
        normal = np.einsum("jyx,kyx->jk", tests[:, rows], effects[:, rows])
        shifts.append((np.linalg.pinv(normal) @ seen)[:2].T)
    return np.array(shifts)


def shaking(shifts: np.ndarray) -> float:
    """The root mean square, in pixels, of the movement on which both halves agree; else 0."""
    upper, lower = shifts - shifts.mean(axis=1, keepdims=True)
    shared = float(np.sum(upper * lower))
    agree = shared > _AGREEMENT * np.sqrt(np.sum(upper**2) * np.sum(lower**2))
    return (shared / len(upper)) ** 0.5 if agree else 0.0
