"""The parameters that traces and images share."""

from .._core.parameter import Parameter, by_name

CHOICE = by_name(
    Parameter(
        "preset",
        str,
        "auto measures the noise and chooses the rest; paper is the published scheme; "
        "perona-malik is the local diffusion that the paper compares with.",
        default="auto",
        choices=("auto", "paper", "perona-malik"),
    ),
    Parameter(
        "strength",
        float,
        "Below 1 removes less, above 1 more; 0 changes nothing.",
        default=1.0,
        maximum=10,
    ),
)

FLOW = by_name(
    Parameter(
        "edge_stop",
        str,
        "The function g that turns the ratio R into a diffusivity.",
        choices=("perona-malik", "gaussian", "weickert", "tukey"),
    ),
    Parameter(
        "threshold",
        float,
        "The R at which diffusion fades. Lower keeps more detail, and more noise.",
        above_minimum=True,
        maximum=100,
    ),
    Parameter(
        "eps",
        float,
        "Added to the total variation under R, so that faint slopes count as noise. "
        "In noise levels (auto) or the data's units (paper).",
    ),
    Parameter("tau", float, "The time step.", above_minimum=True),
    Parameter("steps", int, "The number of time steps.", maximum=1_000_000),
    Parameter(
        "presmooth", float, "Sigma of the Gaussian start, in samples; 0 is off.", maximum=1000
    ),
)
