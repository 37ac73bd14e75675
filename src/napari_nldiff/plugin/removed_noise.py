"""Telling the user how much a run removed, and whether that was only noise."""

from typing import Any

import numpy as np

# Noise levels are measured to a few percent, so a little more than all of it is no sign of harm.
_TOO_MUCH = 1.1


def removed_share(raw: Any, denoised: Any, noise: Any) -> float:
    """The root mean square of what was removed, in noise levels; NaN if there is no noise."""
    removed = np.asarray(raw, np.float64) - denoised
    relative = removed / np.where(np.asarray(noise) > 0, noise, np.nan)
    known = relative[np.isfinite(relative)]
    return float(np.sqrt(np.mean(np.square(known)))) if known.size else np.nan


def verdict(share: float) -> tuple[str, list[str]]:
    """A sentence about `removed_share`, and any warning."""
    if np.isnan(share):
        return "No noise could be measured in this slice.", []
    if share <= _TOO_MUCH:
        amount = f"About {min(share, 1):.0%} of the noise was removed from this slice."
        return f"{amount} What went is no larger than noise alone would be.", []
    return (
        f"What was removed from this slice is {share:.1f} times the noise.",
        ['Some signal went with the noise. Lower the strength, or look at "Removed noise".'],
    )
