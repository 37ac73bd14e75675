"""The paragraph for a paper: one sentence for each step that ran, then the references."""

import math
from collections.abc import Callable
from typing import TYPE_CHECKING, Any

from .._core.notes import as_note
from ..calcium.responses.constants import FALSE_DISCOVERY_RATE, FEWEST_REPEATS
from ..model.movie import Movie
from .answers import latest, responses_if_any
from .curation import REJECTED

if TYPE_CHECKING:
    from .results import Results

# A reference is listed if the paragraph cites it by these words.
REFERENCES = {
    "Aletti et al., 2017": (
        "Aletti G, Moroni M, Naldi G (2017). A new nonlocal nonlinear diffusion equation for "
        "image denoising and data analysis. arXiv:1707.06396."
    ),
    "Keevers and Jean-Richard-dit-Bressel, 2025": (
        "Keevers LJ, Jean-Richard-dit-Bressel P (2025). Obtaining artifact-corrected signals in "
        "fiber photometry via isosbestic signals, robust regression, and dF/F calculations. "
        "Neurophotonics 12:025003."
    ),
}


def methods_paragraph(results: "Results") -> str:
    text = " ".join(filter(None, (sentence(results) for sentence in SENTENCES)))
    cited = [reference for words, reference in REFERENCES.items() if words in text]
    return "\n".join([text, "", "References", *cited])


def _software(results: "Results") -> str:
    inputs = results.computed.inputs
    source = inputs.source
    rate = f" at {source.rate:.4g} Hz" if source.rate else ""
    if isinstance(source, Movie):
        sizes = dict(zip(source.axes, source.data.shape, strict=True))
        planes = f" in {sizes['Z']} planes" if sizes.get("Z", 1) > 1 else ""
        what = f"The movie ({sizes['T']:,} frames of {sizes['X']} x {sizes['Y']} pixels{planes}"
        what += f"{rate}) was"
    else:
        what = f"The traces ({source.values.shape[1]:,} samples{rate}) were"
    return f"{what} analysed with napari-nldiff {results.computed.version}."


def _motion(results: "Results") -> str:
    if (motion := results.computed.motion) is None:
        return ""
    lines = ""
    if motion.line_offset:
        lines = f" The offset of alternate scan lines ({motion.line_offset:.2f} pixels) was undone."
    if not motion.shifts.any() and (motion.warps is None or not motion.warps.any()):
        return f"Motion was looked for by cross-correlation, and no frame was shifted.{lines}"
    kind = "rigid translation"
    if motion.warps is not None:
        kind = f"translation of patches of {results.computed.inputs.setting('patch_size')} pixels"
    largest = abs(motion.shifts).max()
    return (
        f"Motion was corrected by {kind}, estimated by generalised cross-correlation with a "
        "template from which static patterns had been separated "
        f"(largest shift {largest:.1f} pixels).{lines}"
    )


def _cells(results: "Results") -> str:
    computed = results.computed
    if not computed.rois:
        return ""
    if not (search := computed.search):
        return f"The regions of interest ({len(computed.rois)}) were drawn or imported."
    same = [roi.id for roi in search] == [roi.id for roi in computed.rois]
    edited = "" if same else f", and the set was then edited to {len(computed.rois)}"
    params = search.params
    return (
        "Cell bodies were detected by matching pursuit on the light that consecutive frames "
        f"share, and by closed contours in the mean image ({len(search)} cells; "
        f"diameter {params['diameter']:g} pixels; least score {params['min_score']:g}){edited}."
    )


def _fluorescence(results: "Results") -> str:
    traces = results.computed.normalised.fluorescence
    params = results.computed.measured.params
    steps = []
    if params.get("background_source") == "empty places":
        steps.append("the light of the empty parts of the field was subtracted")
    elif results.computed.inputs.background is not None:
        steps.append("the mean of a background region was subtracted")
    if traces.demixed:
        steps.append(
            "the light of neighbouring cells and of the local background was removed with a "
            "linearly constrained minimum-variance spatial filter, fitted while each cell rested"
        )
    elif traces.neuropil_removed:
        steps.append(f"{traces.neuropil_removed:g} times the neuropil signal was subtracted")
    if not results.computed.rois:
        return _sentence(steps)
    return "; ".join(["Fluorescence (F) was averaged over each region", *steps]) + "."


def _normalisation(results: "Results") -> str:
    inputs = results.computed.inputs
    params = results.raw.params
    steps = []
    if excluded := inputs.setting("exclude"):
        steps.append(f"frames {excluded} (counted from 0) were excluded")
    if offset := params.get("offset"):
        steps.append(f"a detector offset of {offset:g} was subtracted")
    if (reference := inputs.setting("reference_channel")) is not None:
        fitted = params.get("reference_method") == "fit"
        how = "served as the denominator of a ratio"
        if fitted:
            how = (
                "was low-pass filtered, scaled by robust regression and divided out (after "
                "Keevers and Jean-Richard-dit-Bressel, 2025)"
            )
        steps.append(f"the reference channel ({reference}) {how}")
    if inputs.setting("dff"):
        change = "dF/F was (F - F0) / F0"
        if results.raw.quantity == "df":
            change = "dF was F - F0, as the movie had no resting light"
        elif results.computed.normalised.fluorescence.quantity == "ratio":
            change = "dR/R was (R - R0) / R0"
        steps.append(f"{change}; the baseline was {_baseline(params, inputs.stimuli is not None)}")
    return _sentence(steps)


def _baseline(params: dict[str, Any], has_stimuli: bool) -> str:
    choice = params.get("baseline")
    if choice not in (None, "running"):
        return f"the mean over {choice} s"
    window = params.get("baseline_window")
    span = f"a running window of {window:g} s" if window else "the whole recording"
    text = f"percentile {params['baseline_percentile']:g} of {span}, corrected for noise"
    if choice == "running":
        return text
    left_out = "lasting responses and stimuli" if has_stimuli else "lasting responses"
    return f"{text} and taken about fitted exponential bleaching, with {left_out} left out"


def _denoising(results: "Results") -> str:
    given = results.computed.inputs.settings
    params = results.denoised.params
    repair = ""
    if results.repaired.any():
        repair = f"Outlying samples ({100 * results.repaired.mean():.2g}%) were interpolated. "
    if any(as_note(note).kind == "line noise" for note in results.denoised.notes):
        repair += "Line noise was subtracted. "
    scheme = (
        "in the published scheme"
        if params["preset"] == "paper"
        else "with an ensemble of flows weighted by Stein's unbiased risk estimate"
    )
    names = ("window", "edge_stop", "threshold", "eps", "tau", "steps", "presmooth")
    settings = [f"strength {params['strength']:g}"]
    settings += [f"{name} {given[name]}" for name in names if name in given]
    return (
        f"{repair}Traces were denoised by nonlocal nonlinear diffusion (Aletti et al., 2017), "
        f"{scheme} ({', '.join(settings)})."
    )


def _events(results: "Results") -> str:
    params = results.denoised.params
    direction = {"up": "upward ", "down": "downward "}.get(params["polarity"], "")
    if threshold := params["event_threshold"]:
        return f"Events were {direction}transients of more than {threshold:g} times the noise."
    return (
        f"Events were {direction}transients that exceeded an autoregressive prediction from the "
        "trace's own past, or whose prominence exceeded its noise and its wander at rest."
    )


def _curation(results: "Results") -> str:
    curation = results.curation
    names = results.computed.raw.names
    edits = []
    if rejected := sum(curation.verdict(name) == REJECTED for name in names):
        edits.append(f"{rejected} of {len(names)} cells were rejected")
    for verb, own in (("added", curation.added), ("removed", curation.removed)):
        if count := sum(edit.roi in names for edit in own):
            edits.append(f"{count} {'event was' if count == 1 else 'events were'} {verb}")
    return f"In curation, {' and '.join(edits)}." if edits else ""


def _spikes(results: "Results") -> str:
    if latest(results.computed, "spikes") is None:
        return ""
    return (
        "Spike rates were inferred on a relative scale, by first-order deconvolution of the "
        "denoised traces with each cell's own decay time, followed by a fixed nonlinear read-out."
    )


def _responses(results: "Results") -> str:
    if (table := responses_if_any(results)[0]) is None:
        return ""
    windows = [window for window in table.attrs["params"]["windows"].values() if window["trials"]]
    spans = dict.fromkeys(
        f"in the {window['after']:.4g} s after each onset, relative to the "
        f"{window['before']:.4g} s before it"
        for window in windows
    )
    repeated = {window["trials"] >= FEWEST_REPEATS for window in windows}
    sentences = [f"Responses were measured {', or '.join(spans)}."]
    if True in repeated:
        sentences.append(
            "For repeated stimuli, each trial was compared with the same measure at all nearby "
            "times, by Fisher's combination of ranks and by a t test (one-sided, and combined by "
            "Simes' method), allowing for correlation between trials (Brown's method)."
        )
    if False in repeated:
        sentences.append(
            "For stimuli given once or twice, the steepest change was compared with the cell's "
            "own changes at rest and with the spontaneous changes of all cells at rest."
        )
    sentences.append(
        f"Cells were called responsive at a false discovery rate of {FALSE_DISCOVERY_RATE:.0%} "
        "over all cells and stimuli (Benjamini-Hochberg procedure)."
    )
    return " ".join(sentences)


def _synchrony(results: "Results") -> str:
    found = latest(results.computed, "synchrony")
    if found is None or math.isnan(found.index):
        return ""
    params = found.params
    seconds = params["burst_window"]
    window = f"{seconds:.3g} s" if seconds else f"{params['window_frames']} frames"
    return (
        f"Synchrony was the mean pairwise correlation of event onsets within {window}, tested "
        f"against {params['surrogates']} surrogates in which each cell was locally shifted in "
        f"time. Network bursts were coincidences of at least {params['burst_fraction']:.0%} of the "
        "active cells that also exceeded the surrogates' coincidences at a false discovery rate of "
        f"{FALSE_DISCOVERY_RATE:.0%}."
    )


def _sentence(clauses: list[str]) -> str:
    text = "; ".join(clauses)
    return text and f"{text if text[:2] in ('dF', 'dR') else text[0].upper() + text[1:]}."


SENTENCES: list[Callable[["Results"], str]] = [
    _software,
    _motion,
    _cells,
    _fluorescence,
    _normalisation,
    _denoising,
    _events,
    _curation,
    _spikes,
    _responses,
    _synchrony,
]
