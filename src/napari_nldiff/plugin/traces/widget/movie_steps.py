"""The buttons of "Calcium traces" that work on the movie itself, and add layers over it."""

from collections.abc import Callable
from functools import partial
from typing import Any

from ....analysis import stages
from ...qt.controls import button
from ...qt.dock import DockWidget
from ..layers import show_corrected, show_summaries
from ..workbench import Workbench, reporting, summaries


class MovieSteps:
    """`check` checks the dock's fields, and `found` is called when cells have been found."""

    def __init__(
        self, dock: DockWidget, check: Callable[[], None], found: Callable[[], None]
    ) -> None:
        self._dock = dock
        self._check = check
        self._found = found
        self._bench: Workbench | None = None
        # One for each step, so that a second waits for the first and does not cancel it.
        self._runners = [dock.add_runner(after=dock.runner) for _ in range(4)]
        self._finding, self._correcting, self._summing, self._splitting = self._runners

        self.buttons: list[Any] = []
        self.find_button = self._button(
            "Find cells", "Add a layer with the cells of the movie, to edit.", self._find_cells
        )
        self.roi_button = self._button(
            "Draw ROIs", "Add a Shapes layer that shows on every frame.", self._add_roi_layer
        )
        self.summary_button = self._button(
            "Add summary images",
            "Add the mean, maximum and local-correlation images, to draw ROIs on.",
            self._add_summaries,
        )
        self.corrected_button = self._button(
            "Add corrected movie",
            "Add the movie without its motion as a layer.",
            self._add_corrected,
        )

    @property
    def busy(self) -> bool:
        return any(runner.busy for runner in self._runners)

    def offer(self, bench: Workbench | None) -> None:
        for runner in self._runners:
            runner.cancel()
        self._bench = bench
        for control in self.buttons:
            control.setEnabled(bench is not None)
            control.setVisible(bench is None or bench.is_movie)

    def split(self, name: str) -> None:
        """In the background, since it reads the movie."""

        def start(bench: Workbench) -> None:
            parts = bench._splitting(name)
            self._splitting.start(lambda _: parts(), partial(bench._replace_cell, name))

        self._do(start)

    def _button(self, text: str, help_text: str, action: Callable[[Workbench], None]) -> Any:
        self.buttons.append(button(text, help_text, partial(self._do, action)))
        return self.buttons[-1]

    def _do(self, action: Callable[[Workbench], None]) -> None:
        if self._bench is not None:
            with self._dock.reporting():
                action(self._bench)

    def _chain(self, bench: Workbench) -> Any:
        """Without ROIs, the movie is seen as Find cells would see it."""
        return bench._movie_chain(**({} if bench.rois is not None else {"cells": None}))

    def _find_cells(self, bench: Workbench) -> None:
        def take(cells: Any) -> None:
            self._found()
            bench._take_cells(cells)
            bench._show_search()
            bench.viewer.reset_view()  # The dock has often pushed part of the movie out of sight.

        self._check()
        chain = bench._movie_chain(cells=None)
        self._finding.start(lambda progress: stages.cell_table(reporting(chain, progress)), take)
        moved = chain.inputs.setting("motion")
        self._dock.notice.say("Correcting motion and finding cells…" if moved else "Finding cells…")

    def _add_roi_layer(self, bench: Workbench) -> None:
        if self._dock["motion"].value:  # For ROIs of the user's own it would be off.
            bench.configure(motion=True)
        bench.rois = layer = bench.viewer.add_layer(bench._link.new_layer("ROIs", flat=False))
        layer.mode = "add_ellipse"

    def _add_corrected(self, bench: Workbench) -> None:
        chain = self._chain(bench)
        if not chain.inputs.setting("motion"):
            raise ValueError('motion is not being corrected; tick "correct motion" first')
        show = partial(show_corrected, bench.viewer, bench.source, chain.inputs)
        self._correcting.start(
            lambda progress: stages.corrected_movie(reporting(chain, progress)), show
        )

    def _add_summaries(self, bench: Workbench) -> None:
        chain = self._chain(bench)
        work = partial(summaries, chain, bench._summary_index())

        def show(made: Any) -> None:
            bench._link.push()  # The motion may have been measured, and can then be shown.
            show_summaries(bench.viewer, bench.source, chain.inputs, made)
            self._dock.notice.say(
                "The mean image now covers the movie. The maximum and local correlation are hidden "
                "in the layer list.",
                self._dock.notice.warnings,
            )

        self._summing.start(work, show)
