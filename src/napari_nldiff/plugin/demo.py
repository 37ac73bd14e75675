"""napari with the sample movie and its ROIs, denoised, and both widgets docked."""

from typing import Any

import napari
from qtpy.QtCore import Qt, QTimer

PLUGIN = "napari-nldiff"


def open_demo(viewer: Any) -> tuple[Any, Any]:
    """Fill a viewer, start both widgets' work in the background, and return them."""
    movie, _ = viewer.open_sample(PLUGIN, "calcium_movie")
    viewer.layers.selection.active = movie
    image_dock, image = viewer.window.add_plugin_dock_widget(PLUGIN, "Denoise image")
    traces_dock, traces = viewer.window.add_plugin_dock_widget(PLUGIN, "Calcium traces")
    window = traces_dock.parent()
    window.tabifyDockWidget(image_dock, traces_dock)

    def arrange() -> None:
        traces_dock.raise_()
        window.resizeDocks([traces_dock], [traces.sizeHint().width()], Qt.Orientation.Horizontal)
        QTimer.singleShot(0, viewer.reset_view)

    # Qt lays the docks out only once its event loop runs.
    QTimer.singleShot(0, arrange)
    image.run()
    return image, traces


def main() -> None:
    viewer = napari.Viewer(title="Nonlocal diffusion")
    open_demo(viewer)
    napari.run()


if __name__ == "__main__":
    main()
