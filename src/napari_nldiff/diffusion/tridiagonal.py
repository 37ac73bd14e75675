"""The implicit diffusion step along sixteen traces at once, stored (samples, lanes)."""

from typing import Any

from numpy.typing import NDArray

from .._core.kernels import kernel
from .lanes import WIDTH, load, spread, store


@kernel
def implicit_step(u: NDArray[Any], links: NDArray[Any], scratch: NDArray[Any]) -> None:
    """Solve (I - A) v = u in place. `links[i]` joins samples i and i + 1; the last must be zero.

    Elimination is written as a running weighted mean. It subtracts no large numbers, so it is
    accurate for any step, and it keeps constants exactly.
    """
    carried = spread(0.0, u)
    mean = load(u, 0)
    for at in range(0, u.size, WIDTH):
        weight, link = carried + 1.0, load(links, at)
        mean += (load(u, at) - mean) / weight
        share = link / (weight + link)
        carried = weight * share
        store(u, at, mean)
        store(scratch, at, share)
    for at in range(u.size - WIDTH, -1, -WIDTH):
        own = load(u, at)
        mean = own + load(scratch, at) * (mean - own)
        store(u, at, mean)
