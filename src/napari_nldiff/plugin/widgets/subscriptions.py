"""Connections to napari's events that can be undone together."""

from collections.abc import Callable
from typing import Any
from weakref import WeakMethod


class Subscriptions:
    """napari does not know when a Qt object dies, and would go on calling it."""

    def __init__(self) -> None:
        self._made: list[tuple[Any, WeakMethod[Callable[..., Any]]]] = []

    def add(self, emitter: Any, method: Callable[..., Any]) -> None:
        emitter.connect(method)
        self._made.append((emitter, WeakMethod(method)))

    def clear(self, *_: object) -> None:
        while self._made:
            emitter, reference = self._made.pop()
            if (method := reference()) is not None:
                emitter.disconnect(method)
