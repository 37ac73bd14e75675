"""The parameters of neuropil subtraction, dF/F and events, declared once."""

from .._core.parameter import Parameter

NEUROPIL = Parameter(
    "neuropil",
    float,
    "Subtract this much of each ROI's surroundings; 0.7 is usual for two-photon data, 0 is off.",
    default=0.0,
    maximum=2,
)
BASELINE_WINDOW = Parameter(
    "baseline_window",
    float,
    "Length of the running baseline of dF/F in seconds; well above the longest response.",
    default=60.0,
    above_minimum=True,
)
BASELINE_PERCENTILE = Parameter(
    "baseline_percentile",
    float,
    "The percentile taken as the baseline; the cell must rest for this share of each window.",
    default=10.0,
    minimum=1,
    maximum=50,
)
EVENT_THRESHOLD = Parameter(
    "event_threshold",
    float,
    "The least rise that counts as an event, in noise levels of the raw trace.",
    default=2.0,
    above_minimum=True,
    maximum=1000,
)

CALCIUM_PARAMETERS = {
    parameter.name: parameter
    for parameter in (NEUROPIL, BASELINE_WINDOW, BASELINE_PERCENTILE, EVENT_THRESHOLD)
}
