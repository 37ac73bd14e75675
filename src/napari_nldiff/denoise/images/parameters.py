"""The parameters of `denoise_image`, declared once for the function, the widget and the flags."""

from ..._core.parameter import Parameter, by_name
from ..parameters import CHOICE, FLOW

IMAGE_PARAMETERS = {
    **CHOICE,
    **by_name(
        Parameter(
            "repair",
            bool,
            "Replace a camera's hot and dead pixels in images and volumes before denoising.",
            default=True,
        ),
        Parameter(
            "mode",
            str,
            "How a movie is denoised: through the components that recur in it (low-rank, also "
            "called shapes), in time and space together, frame by frame, or in time only.",
            choices=("low-rank", "spacetime", "frames", "time", "shapes"),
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
    **FLOW,
    **by_name(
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

# These set the steps of a flow between pixels.
STEP_PARAMETERS = tuple(
    name for name in IMAGE_PARAMETERS if name not in (*CHOICE, "repair", "mode")
)
