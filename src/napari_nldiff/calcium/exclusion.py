"""Frames that the user leaves out. NumPy is not imported, so that `nldiff --help` is quick."""

import re
from dataclasses import dataclass
from numbers import Integral
from typing import Any

from .._core.parameter import Parameter

_RANGE = re.compile(r"(\d{1,15})(?:-(\d{1,15}))?")


@dataclass(frozen=True)
class FrameList(Parameter):
    """Frames given as indices, as a mask or as text, and kept as text such as "100-120,300"."""

    def check(self, value: Any) -> str | None:
        merged: list[list[int]] = []
        for first, last in sorted(self.ranges(value)):
            if merged and first <= merged[-1][1] + 1:
                merged[-1][1] = max(merged[-1][1], last)
            else:
                merged.append([first, last])
        return ",".join(f"{a}" if a == b else f"{a}-{b}" for a, b in merged) or None

    def ranges(self, value: Any, length: int | None = None) -> list[tuple[int, int]]:
        """The first and last frame of each run. With `length`, they must fit that many frames."""
        if value is None:
            return []
        runs = self._written(value) if isinstance(value, str) else self._listed(value, length)
        if length is not None and (beyond := [last for _, last in runs if last >= length]):
            raise ValueError(
                f"{self.name} names frame {max(beyond)}, but the frames are 0 to {length - 1}"
            )
        return runs

    def _written(self, text: str) -> list[tuple[int, int]]:
        runs = []
        for word in re.sub(r"\s*-\s*", "-", text).replace(",", " ").split():
            match = _RANGE.fullmatch(word)
            if not match or int(match[2] or match[1]) < int(match[1]):
                raise ValueError(
                    f"{self.name} must list frames as in '100-120,300', and {word!r} does not"
                )
            runs.append((int(match[1]), int(match[2] or match[1])))
        return runs

    def _listed(self, value: Any, length: int | None) -> list[tuple[int, int]]:
        items = value.tolist() if hasattr(value, "tolist") else value
        items = list(items) if hasattr(items, "__iter__") else [items]
        items = [item.item() if getattr(item, "shape", None) == () else item for item in items]
        if items and all(isinstance(item, bool) for item in items):
            if length not in (None, len(items)):
                raise ValueError(f"{self.name} is a mask of {len(items)} frames, not {length}")
            return [(frame, frame) for frame, out in enumerate(items) if out]
        for item in items:
            if isinstance(item, bool) or not isinstance(item, Integral) or int(item) < 0:
                raise ValueError(
                    f"{self.name} must be frames counted from 0, a mask with one value for each "
                    f"frame, or text such as '100-120,300'; it holds {item!r:.40}"
                )
        return [(int(item), int(item)) for item in items]
