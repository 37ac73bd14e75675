"""The script that repeats an analysis of traces with the public calls."""

from collections.abc import Sequence
from textwrap import indent

from napari.layers import Labels

from ...analysis.cells import same_pixels
from ...model.roi import Roi
from ..layers.geometry import SAVED_IN, our_metadata
from ..layers.script import HELD, call, drawing, has_file, script
from .workbench import Workbench

_IMPORTS = ["import napari_nldiff as nld", "from napari_nldiff import plugin"]


def traces_script(bench: Workbench) -> str:
    every = {"source": bench.source, "rois": bench.rois, "background": bench.background}
    layers = {variable: layer for variable, layer in every.items() if layer is not None}
    makers = {}
    body = [call("bench = plugin.Workbench", "viewer", *list(layers)[:2])]
    if (region := bench._link.background) is not None:
        body.append("bench.background = background")
        if region.first != region.cells.rois and not isinstance(region.layer, Labels):
            makers["background"] = drawing(region.layer)
    body.append(call("bench.settings = dict", **bench.settings))
    if (sheet := bench._link.sheet) is not None:
        cells = sheet.cells
        # What the layer holds when the script has made it again, if that is not what it holds now.
        first: Sequence[Roi] | None = None
        if cells.search is not None and SAVED_IN not in our_metadata(sheet.layer):
            first = cells.search
            settings = {
                name: value for name, value in cells.found_with.items() if value is not None
            }
            finder = ["finder = plugin.Workbench(viewer, source)"]
            finder.append(call("finder.settings = dict", **bench.settings | settings))
            makers["rois"] = "\n".join(
                [*finder, f"finder.find_cells().name = {sheet.layer.name!r}"]
            )
        elif has_file(sheet.layer) or (isinstance(sheet.layer, Labels) and sheet.layer.source.path):
            first = sheet.first
        elif any(roi.weights is not None or roi.id != roi.name for roi in cells.rois):
            first = ()
        if first is not None and (edits := _edits(first, cells.rois)):
            body += [f"if {sheet.layer.name!r} not in {HELD}:", indent("\n".join(edits), "    ")]
    if curation := bench.curation.plain():
        body.append(call("bench.curation = plugin.Curation", **curation))
    if (stimuli := bench.stimuli) is not None:
        body.append(call("bench.stimuli = plugin.Stimuli", **vars(stimuli)))
    body += ["", "results = bench.results()"]
    body.append("raw, denoised, events = results.raw, results.denoised, results.events")
    if stimuli is not None:
        body.append("trials = results.trials()")
    imports = ["from dataclasses import replace"] if "replace(" in "".join(body) else []
    return script([*imports, *_IMPORTS], layers, body, makers)


def _edits(first: Sequence[Roi], rois: Sequence[Roi]) -> list[str]:
    """Statements that turn the `first` ROIs into `rois`."""
    came = {roi.id: roi for roi in first}
    items = []
    for roi in rois:
        if (before := came.get(roi.id)) is None or not same_pixels(roi, before):
            facts = {name: fact for name, fact in vars(roi).items() if fact is not None}
            items.append(call("nld.Roi", **facts))
        elif before.name != roi.name:
            items.append(call("replace", f"came[{before.name!r}]", name=roi.name))
        else:
            items.append(f"came[{roi.name!r}]")
    if items == [f"came[{roi.name!r}]" for roi in first]:
        return []
    return [
        "bench.curation = plugin.Curation()",
        "came = {roi.name: roi for roi in bench.analysis.rois}",
        call("bench.analysis.rois = list", "[\n" + indent(",\n".join(items), "    ") + ",\n]"),
    ]
