"""Every denoising parameter, declared once for the functions, the widgets and the flags."""

from typing import Any

from .._core.parameter import Parameter


def _by_name(*parameters: Parameter) -> dict[str, Parameter]:
    return {parameter.name: parameter for parameter in parameters}


_CHOICE = _by_name(
    Parameter(
        "preset",
        str,
        "auto measures the noise and chooses the rest; paper is the published scheme.",
        default="auto",
        choices=("auto", "paper"),
    ),
    Parameter(
        "strength",
        float,
        "Below 1 removes less, above 1 more; 0 changes nothing.",
        default=1.0,
        maximum=10,
    ),
)

_FLOW = _by_name(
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


TRACE_PARAMETERS = {
    **_CHOICE,
    **_by_name(
        Parameter(
            "window", int, "Length of the window of R, in samples.", minimum=1, maximum=10_000
        )
    ),
    **_FLOW,
}

IMAGE_PARAMETERS = {
    **_CHOICE,
    **_by_name(
        Parameter(
            "mode",
            str,
            "How a movie diffuses: in time and space together, frame by frame, or in time only.",
            choices=("spacetime", "frames", "time"),
        ),
        Parameter(
            "radius",
            int,
            "Half-width of the window of R in pixels: one number, or one each for Y and X.",
            minimum=1,
            maximum=16,
            per_axis=True,
        ),
    ),
    **_FLOW,
    **_by_name(
        Parameter("modes", int, "Harmonic modes M; the programme has 4M + 3 unknowns.", maximum=12),
        Parameter(
            "boundary_points",
            int,
            "Points L on the window's border at which the gradient is bounded.",
            minimum=4,
            maximum=10_000,
        ),
        Parameter(
            "norm",
            str,
            "Norm that bounds the test function's gradient. linf scores diagonal edges like "
            "straight ones.",
            choices=("l1", "linf"),
        ),
        Parameter(
            "solver",
            str,
            "fast approximates the programme to about 0.01 in R; exact solves it.",
            choices=("fast", "exact"),
        ),
    ),
}


def check_parameters(declared: dict[str, Parameter], given: dict[str, Any]) -> dict[str, Any]:
    """Check the value that `given` holds for each declared parameter."""
    return {name: parameter.check(given.get(name)) for name, parameter in declared.items()}
