"""The settings of trials, responses and synchrony. The command's help reads them without NumPy."""

from ..._core.parameter import Parameter

BEFORE = Parameter(
    "before",
    float,
    "Seconds of each trial before the onset. Unless it is given, responses take a third of the "
    "time after the onset.",
    default=1.0,
)
AFTER = Parameter(
    "after",
    float,
    "Seconds of each trial after the onset. Unless it is given, responses take the stimulus's "
    "duration or ten frames if either is longer, and end before the next stimulus.",
    default=3.0,
    above_minimum=True,
)
DIRECTION = Parameter(
    "polarity", str, "Whether a response is a rise or a fall.", default="up", choices=("up", "down")
)
BURST_WINDOW = Parameter(
    "burst_window",
    float,
    "Events that begin within this many seconds count as simultaneous. Without it, the events' "
    "typical time to peak is taken, and at least half a second.",
    above_minimum=True,
)
BURST_FRACTION = Parameter(
    "burst_fraction",
    float,
    "The least fraction of the active cells that make a network burst.",
    default=0.2,
    maximum=1,
)
