"""napari with a bare sample movie, its cells being found, and both widgets docked."""

import sys
from typing import Any

from .names import IMAGE_WIDGET, PLUGIN, TRACES_WIDGET


def open_demo(viewer: Any) -> tuple[Any, Any]:
    """Fill a viewer, start the search for cells in the background, and return them."""
    from qtpy.QtCore import Qt, QTimer

    movie, cells = viewer.open_sample(PLUGIN, "calcium_movie")
    viewer.layers.remove(cells)  # They are to be found.
    viewer.layers.selection.active = movie
    image_dock, image = viewer.window.add_plugin_dock_widget(PLUGIN, IMAGE_WIDGET)
    traces_dock, traces = viewer.window.add_plugin_dock_widget(PLUGIN, TRACES_WIDGET)
    window = traces_dock.parent()
    window.tabifyDockWidget(image_dock, traces_dock)

    def arrange() -> None:
        traces_dock.raise_()
        window.resizeDocks([traces_dock], [traces.sizeHint().width()], Qt.Orientation.Horizontal)
        QTimer.singleShot(0, viewer.reset_view)

    # Qt lays the docks out only once its event loop runs.
    QTimer.singleShot(0, arrange)
    traces.find_button.click()
    return image, traces


def main() -> None:
    try:
        import qtpy  # noqa: F401
    except ImportError:
        sys.exit(
            'The demo needs Qt. In the folder that you installed from, run: pip install ".[all]"'
        )
    import napari

    viewer = napari.Viewer(title="Nonlocal diffusion")
    open_demo(viewer)
    napari.run()


if __name__ == "__main__":
    main()
