"""Slow, plain versions of the kernels."""

import itertools

import numpy as np
from scipy.optimize import linprog

EDGE_STOPS = {
    "perona-malik": lambda s: 1 / (1 + s**2),
    "gaussian": lambda s: np.exp(-(s**2) / 2),
    "weickert": lambda s: 1 - np.exp(-3.31488 / np.maximum(s, 1e-3) ** 8),
    "tukey": lambda s: np.maximum(1 - s**2, 0) ** 2,
}


def edge_stop(name, relative):
    return np.maximum(EDGE_STOPS[name](relative), 1e-10)


def laplacian(links):
    """The matrix A of a chain whose neighbours are joined by `links`."""
    difference = np.diff(np.eye(len(links) + 1), axis=0)
    return -difference.T @ np.diag(links) @ difference


def paper_trace(u, window, eps, kind, threshold, step, steps):
    for _ in range(steps):
        windows = [u[i : i + window + 1] for i in range(len(u))]
        ratio = np.array([abs(w[-1] - w[0]) / (eps + np.abs(np.diff(w)).sum()) for w in windows])
        g = edge_stop(kind, ratio / threshold)
        u = np.linalg.solve(np.eye(len(u)) - step * laplacian((g[1:] + g[:-1]) / 2), u)
    return u, ratio, g


def total_variation(window):
    """The integral of |u_x| + |u_y| over the bilinear interpolant, by the midpoint rule."""
    share = (np.arange(4000) + 0.5) / 4000
    total = 0
    for steps in (np.diff(window, axis=1), np.diff(window.T, axis=1)):
        slopes = steps[:-1, :, None] * (1 - share) + steps[1:, :, None] * share
        total += np.abs(slopes).mean(axis=-1).sum()
    return total


def local_variation(window, programme):
    rows = programme.constraints(programme.border(*[programme.points_per_side] * 2))
    border = window[tuple((programme.nodes() + programme.radius).T)]
    solution = linprog(
        -programme.objective() @ border,
        A_ub=np.vstack([rows, -rows]),
        b_ub=np.ones(2 * len(rows)),
        bounds=(None, None),
        method="highs-ds",
        options={"primal_feasibility_tolerance": 1e-9, "dual_feasibility_tolerance": 1e-9},
    )
    return -solution.fun


def euler_step(u, g, tau):
    """Central differences twice. The image is mirrored, so the flux changes sign beyond it."""
    change = np.zeros_like(u)
    for axis in (0, 1):
        padded = np.pad(np.moveaxis(u, axis, 0), ((1, 1), (0, 0)), "edge")
        flux = np.moveaxis(g, axis, 0) * (padded[2:] - padded[:-2]) / 2
        flux = np.vstack([-flux[:1], flux, -flux[-1:]])
        change += np.moveaxis((flux[2:] - flux[:-2]) / 2, 0, axis)
    return u + tau * change


def link_step(u, sigma, links, kind):
    """The result, and the mean R of each sample's links."""

    def value(at):
        inside = all(0 <= i < n for i, n in zip(at, u.shape, strict=True))
        return u[tuple(at)] if inside else np.nan

    out, mean_ratio = u.astype(float), np.zeros(u.shape)
    for here, i in itertools.product(np.ndindex(u.shape), range(len(links.offsets))):
        there = tuple(here + links.offsets[i])
        if np.isnan(difference := value(there) - u[here]):
            continue
        window = slice(links.first_tap[i], links.first_tap[i + 1])
        changes = np.nan_to_num(
            [value(there + tap) - value(here + tap) for tap in links.taps[window]]
        )
        weights, eps = links.tap_weights[window], links.eps * (sigma[here] + sigma[there]) / 2
        ratio = abs(weights @ changes) / (eps + weights @ np.abs(changes))
        flux = links.rates[i] * edge_stop(kind, ratio / links.threshold) * difference
        out[here] += flux
        out[there] -= flux
        for end in (here, there):
            mean_ratio[end] += ratio * links.rates[i] / (2 * links.rates.sum())
    return out, mean_ratio
