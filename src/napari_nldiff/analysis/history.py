"""All that the user has set and decided about a recording, and the edits that led there."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Any, Self

from ..model.roi import Roi
from ..model.stimuli import Stimuli
from .cells import CellTable
from .settings import checked_settings

_MOST_UNDONE = 200

# What an edit replaces, by name: "cells", "stimuli", or the setting "exclude".
Step = Mapping[str, Any]


@dataclass(frozen=True, eq=False)
class State:
    """Plain data that is replaced and never changed, so any thread may read it.

    Attributes:
        settings: Those that were given.
        cells: None while they are whatever the search finds.
        background: A region whose mean is subtracted.
        stimuli: If there are any.
        past, future: The steps that undo and redo take.
    """

    settings: Mapping[str, Any] = field(default_factory=dict)
    cells: CellTable | None = None
    background: tuple[Roi, ...] | None = None
    stimuli: Stimuli | None = None
    past: tuple[Step, ...] = ()
    future: tuple[Step, ...] = ()

    def edited(self, **step: Any) -> Self:
        """The state after an edit that can be undone."""
        after, back = self._taking(step)
        return replace(after, past=(*self.past, back)[-_MOST_UNDONE:], future=())

    def undone(self) -> Self:
        before, forth = self._taking(self.past[-1])
        return replace(before, past=self.past[:-1], future=(*self.future, forth))

    def redone(self) -> Self:
        after, back = self._taking(self.future[-1])
        return replace(after, past=(*self.past, back), future=self.future[:-1])

    def _taking(self, step: Step) -> tuple[Self, Step]:
        """The state after a step, and the step that leads back."""
        now = {
            "cells": self.cells,
            "stimuli": self.stimuli,
            "exclude": self.settings.get("exclude"),
        }
        changes = dict(step)
        if "exclude" in changes:
            changes["settings"] = checked_settings(
                {**self.settings, "exclude": changes.pop("exclude")}
            )
        return replace(self, **changes), {name: now[name] for name in step}
