"""ScanImage files, whose pages cycle through channels, repeats of a plane, planes and time."""

import re
from dataclasses import replace
from typing import Any

import numpy as np

from ..errors import FormatError
from ..units import positive, rate_from
from .planes import Stack

_SETTING = re.compile(r"^(?:scanimage\.)?(?:SI\d?|state)\.([\w.]+) ?= ?(.*?)\s*$", re.MULTILINE)
_NUMBER = re.compile(r"-?\d+\.?\d*(?:[eE][-+]?\d+)?")


def scanimage_header(page: Any) -> dict[str, Any] | None:
    """Return the numbers of each setting. Since 2016 they are in Software, not the description."""
    text = f"{page.description}\n{page.software}".replace("\r", "\n")
    header = {
        key: [float(n) for n in _NUMBER.findall(value.replace("true", "1").replace("false", "0"))]
        for key, value in _SETTING.findall(text)
    }
    known = {"acq.numberOfChannelsSave", "acq.frameRate", "channelsSave", "hChannels.channelSave"}
    return header if known & set(header) or "hRoiManager.scanFrameRate" in header else None


def deinterleave(stack: Stack) -> Stack:
    """Arrange pages that are in file order on the axes that their header describes."""
    header = stack.scanimage or {}

    def setting(*keys: str, default: float = 0) -> float:
        return next((float(header[key][0]) for key in keys if header.get(key)), default)

    saved = header.get("hChannels.channelSave") or header.get("channelsSave") or [1]
    channels = int(setting("acq.numberOfChannelsSave")) or len(saved)
    averaged = max(1, int(setting(*_AVERAGED)))
    fast = bool(setting("hFastZ.enable", "fastZEnable"))
    # The number of slices keeps its last value while stacks are switched off.
    planes = max(1, int(setting(*_PLANES))) if setting("hStackManager.enable", default=1) else 1
    repeats, flyback = 1, 0
    if planes > 1:
        repeats = max(1, int(setting(*_REPEATS[: 1 if fast else None])) // averaged)
    if planes > 1 and fast:
        cycle = int(setting(*_CYCLE)) // averaged
        discards = setting("hFastZ.discardFlybackFrames", "fastZDiscardFlybackFrames", default=1)
        flyback = int(discards * setting(*_FLYBACK))
        if cycle >= planes * repeats:
            flyback = cycle - planes * repeats
        elif cycle >= planes:
            # Before 2019 a fast stack ignored the frames for each slice.
            repeats, flyback = 1, cycle - planes

    places, notes = stack.planes.places.ravel(), []
    used = planes * repeats * channels
    period = used + flyback * channels
    # The last volume needs no flyback frames.
    volumes = (len(places) + period - used) // period
    if not volumes:
        raise FormatError(
            f"{stack.planes.files[0].path.name} has {len(places)} pages, fewer than the {used} "
            "that its ScanImage header gives one time point."
        )
    if len(places) > volumes * period:
        notes.append(f"The last {len(places) - volumes * period} pages, of an unfinished time "
                     "point, were left out.")  # fmt: skip
    if flyback:
        notes.append(f"{flyback} flyback frames of each volume were left out.")
    order = np.arange(volumes)[:, None] * period + np.arange(used)
    order = order.reshape(volumes, planes, repeats, channels).swapaxes(1, 2)

    frame_rate = positive(setting(*_RATE)) or rate_from(positive(setting(*_PERIOD)))
    rate = frame_rate and frame_rate / averaged
    if repeats > 1:
        notes.append(f"Each plane was imaged {repeats} times in a row; T counts those repeats.")
        rate = rate if volumes == 1 else None
    elif planes > 1:
        # A motor takes a time between planes that the header does not give.
        volume_rate = positive(setting("hRoiManager.scanVolumeRate"))
        rate = (volume_rate or (rate and rate / (planes + flyback))) if fast else None
    if setting("hRoiManager.mroiEnable"):
        notes.append("Several scan fields lie one above another in each frame.")

    counts = {"T": volumes * repeats, "Z": planes, "C": channels}
    counts = {axis: count for axis, count in counts.items() if count > 1}
    stack = stack.arranged(places[order].reshape(tuple(counts.values())), "".join(counts))
    sizes = {**stack.sizes, "Z": positive(abs(setting(*_STEP)))}
    return replace(stack, rate=rate, sizes=sizes, scanimage=None).noting(*notes)


# Each setting's names, from the newest release back to 3.
_AVERAGED = (
    "hScan2D.logAverageFactor",
    "loggingAverageFactor",
    "acqNumAveragedFrames",
    "acq.numAvgFramesSave",
)
_PLANES = (
    "hStackManager.actualNumSlices",
    "hStackManager.numSlices",
    "stackNumSlices",
    "acq.numberOfZSlices",
)
_REPEATS = ("hStackManager.framesPerSlice", "acqNumFrames", "acq.numberOfFrames")
_CYCLE = ("hStackManager.numFramesPerVolumeWithFlyback", "hFastZ.numFramesPerVolume")
_FLYBACK = ("hFastZ.numDiscardFlybackFrames", "fastZNumDiscardFrames")
_RATE = ("hRoiManager.scanFrameRate", "scanFrameRate", "acq.frameRate")
_PERIOD = ("hRoiManager.scanFramePeriod", "scanFramePeriod")
_STEP = (
    "hStackManager.actualStackZStepSize",
    "hStackManager.stackZStepSize",
    "stackZStepSize",
    "acq.zStepSize",
)
