"""What the user is told about a movie's motion."""

from ..._core.notes import Change, Note
from ..frames import frame_list
from . import constants as c
from .measuring import Motion


def line_offset_note(offset: float) -> Note:
    return Note(
        f"Alternate scan lines lay {abs(offset):.1f} pixels apart, as when the phase of a "
        "bidirectional scan is off, and were aligned. To leave them as recorded, ",
        Change("line_offset", 0),
        ".",
        kind="line offset",
    )


def motion_notes(motion: Motion, radius: float, line_offset: float) -> list[Note]:
    """The notes on one plane, which was searched within `radius` and had this `line_offset`."""
    notes = []
    bends = motion.opposed > c.NOTABLE
    if motion.verdict == "unknown" and not (bends or motion.residual > c.NOTABLE):
        notes.append(
            Note(
                "Single frames show too little lasting structure to tell whether the movie moves, "
                "so motion was not corrected. Play the movie to see whether it does; a brighter "
                "channel, if there is one, can be measured instead.",
                kind="motion unknown",
            )
        )
    if motion.period:
        notes.append(
            Note(
                f"The picture repeats every {motion.period} frames, as when planes or channels are "
                "interleaved. If they are, these results mix them: give them an axis of their own.",
                kind="interleaved",
            )
        )
    if motion.beyond.any():
        notes.append(
            Note(
                f"The motion seems to pass the search range of {radius:g} pixels in "
                f"{frame_list(motion.beyond)}, which could not be corrected; ",
                Change("max_shift"),
                " with a larger value.",
                kind="beyond the search range",
            )
        )
    if (unlike := motion.poor & ~motion.beyond).any():
        notes.append(
            Note(
                f"The rest of the movie is matched badly by {frame_list(unlike)}, as after a move "
                "out of focus; the shifts there are taken from the frames around. To leave them "
                "out of the traces, ",
                Change("exclude"),
                ".",
                kind="poor frames",
            )
        )
    if motion.lost.any():
        notes.append(
            Note(
                f"Too little is seen in {frame_list(motion.lost)} to measure the motion there, so "
                "the shifts are taken from the frames around.",
                kind="frames not found",
            )
        )
    if bends:
        is_piecewise = motion.warps is not None
        notes.append(
            Note(
                f"Parts of the frame move against each other by about {motion.opposed:.1f} "
                "pixels, which was not corrected and can pass for activity; ",
                Change("patch_size") if is_piecewise else Change("piecewise", True),
                " with a smaller value." if is_piecewise else ".",
                kind="motion left",
            )
        )
    elif motion.residual > c.NOTABLE:
        notes.append(
            Note(
                f"A check of the corrected frames still finds about {motion.residual:.1f} pixels "
                "of motion, which can pass for activity. Play the corrected movie. If a rim or "
                "dirt stays in place, crop it away; if the tissue bends, ",
                Change("piecewise", True),
                ".",
                kind="motion left",
            )
        )
    if motion.lined.any() and (motion.verdict == "moved" or line_offset):
        notes.append(
            Note(
                f"Blank scan lines or a border of zeros in {frame_list(motion.lined, 3)} became "
                "gaps.",
                kind="blank lines",
            )
        )
    return notes
