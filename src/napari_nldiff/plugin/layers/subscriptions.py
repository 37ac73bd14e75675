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


_farewells: set[Callable[..., None]] = set()


def on_destroyed(qt_object: Any, callback: Callable[[], None]) -> None:
    """Call `callback`, which must not refer to `qt_object`, when Qt destroys that.

    It is held here, because the garbage collector may otherwise take it apart before the object,
    and calling it then crashes the process.
    """

    def farewell(*_: object) -> None:
        _farewells.discard(farewell)
        callback()

    _farewells.add(farewell)
    qt_object.destroyed.connect(farewell)
