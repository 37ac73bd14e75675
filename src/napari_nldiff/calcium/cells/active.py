"""Cells that fire, taken out of the movie one at a time, the clearest first."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray
from scipy.ndimage import binary_dilation, binary_fill_holes, gaussian_filter, label

from ..._core.kernels import Singles
from ..._core.progress import Progress
from .contrast import Blobs, runs_of

Box = tuple[slice, slice]

LIT = 2.5  # sigmas above which a bin counts as evidence
CONVINCING = 7.0  # the evidence that scores 0.5; pure noise reaches about 4
EDGE = 0.3  # of a footprint's height


@dataclass(eq=False)
class Candidate:
    """`light` covers `box`, and is 0 outside the cell. `evidence` is 1 if just convincing."""

    box: Box
    light: Singles
    evidence: float
    course: Singles | None = None


def evidence_of(answers: Singles) -> Singles:
    """How far the high values along the first axis exceed those of noise, in sigmas of noise's."""
    excess = np.zeros(answers.shape[1:], np.float32)
    for run in runs_of(answers):
        excess += np.sum(np.square(np.maximum(answers[run], LIT)) - np.float32(LIT**2), axis=0)
    # The mean and variance of one term under normal noise; and room for its long tail.
    return np.asarray((excess - 0.0112 * len(answers)) / np.sqrt(0.042 * len(answers) + 16))


def box_around(centre: NDArray[np.intp], reach: int, shape: tuple[int, ...]) -> Box:
    y, x = (
        slice(max(c - reach, 0), min(c + reach + 1, n)) for c, n in zip(centre, shape, strict=True)
    )
    return y, x


def find_active(
    movie: Singles, diameter: float, least: float, progress: Progress
) -> list[Candidate]:
    """Sources of any shape in a movie with noise of 1. They are subtracted from it in place."""
    shape = movie.shape[1:]
    blobs = Blobs(shape, diameter)
    answers, noise = blobs.scaled(movie)
    evidence = evidence_of(answers) / CONVINCING
    tries = np.zeros(evidence.shape, int)
    found: list[Candidate] = []
    start = max(float(np.count_nonzero(evidence > least)), 1)
    done = 0.0
    while (open_ := np.where(tries < 2, evidence, 0)).max() > least:
        point = np.array(np.unravel_index(open_.argmax(), open_.shape))
        box = box_around(point * blobs.stride, round(1.3 * diameter) + 1, shape)
        centre = point * blobs.stride - [side.start for side in box]
        patch = movie[:, *box]
        source = _source(patch, answers[:, *point], centre, diameter)
        tries[box_around(point, 1, tries.shape)] += 1 if source else 2
        if source:
            light, course = source
            patch -= course[:, None, None] * light
            found.append(Candidate(box, light, float(evidence[*point]), course))
            near = box_around(point, round(2.5 * diameter / blobs.stride), evidence.shape)
            taken = (blobs.of(light, box) / noise)[near]
            answers[:, *near] -= course[:, None, None] * taken
            evidence[near] = np.minimum(evidence[near], evidence_of(answers[:, *near]) / CONVINCING)
        now = max(done, 1 - np.count_nonzero(open_ > least) / start)
        progress.add(now - done)
        done = now
    return found


def _source(
    patch: Singles, answer: Singles, centre: NDArray[np.intp], diameter: float
) -> tuple[Singles, Singles] | None:
    """The footprint and course of what lights up at `centre`.

    Weighting the brightest moments most draws the fit to one of two cells that touch.
    """
    flat = patch.reshape(len(patch), -1)
    course = answer
    for _ in range(4):
        weights = np.maximum(course - min(LIT - 1, 0.5 * course.max()), 0) ** 2
        if not weights.any():
            return None
        image = (weights @ flat).reshape(patch.shape[1:])
        if (outlined := outline(image, centre, diameter)) is None:
            return None
        light = outlined / np.float32(np.linalg.norm(outlined))
        course = flat @ light.ravel()
        course -= np.median(course)
        centre = np.array(
            np.unravel_index(gaussian_filter(light, diameter / 4).argmax(), light.shape)
        )
    return light, course


def outline(image: Singles, centre: NDArray[np.intp], diameter: float) -> Singles | None:
    """The connected bright part of an image at `centre`, with a rim; 0 elsewhere."""
    smooth = gaussian_filter(image, 0.08 * diameter)
    near = box_around(centre, max(1, round(0.3 * diameter)), image.shape)
    height = smooth[near].max()
    if not height > 0:
        return None
    parts = label(smooth > EDGE * height)[0]
    body = binary_fill_holes(parts == parts[near].flat[smooth[near].argmax()])
    rim = binary_dilation(body, iterations=max(1, round(0.12 * diameter)))
    light = np.maximum((image + smooth) / 2, 0) * rim
    return np.asarray(light, np.float32) if light.any() else None
