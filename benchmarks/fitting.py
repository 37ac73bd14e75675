"""Searching for the constants of a table with CMA-ES; the fit_*.py scripts say what is scored."""

import dataclasses

import cma
import numpy as np


def changed(value, change):
    """A copy of nested dataclasses, tuples and dicts with `change` applied to each float but 0."""
    if dataclasses.is_dataclass(value):
        fields = {
            f.name: changed(getattr(value, f.name), change) for f in dataclasses.fields(value)
        }
        return dataclasses.replace(value, **fields)
    if isinstance(value, tuple):
        return tuple(changed(item, change) for item in value)
    if isinstance(value, dict):
        return {key: changed(item, change) for key, item in value.items()}
    return change(value) if isinstance(value, float) and value else value


def search(table, names, score, evaluations, spread=0.15):
    """The table whose fields `names` give the highest `score(table)`, rounded to three digits.

    Each constant moves by a factor, so it keeps its sign.
    """
    start = {name: getattr(table, name) for name in names}
    found = []
    changed(start, lambda number: found.append(number) or number)

    def moved(logs):
        factors = iter(np.exp(logs))
        fields = changed(start, lambda number: float(f"{number * next(factors):.3g}"))
        return dataclasses.replace(table, **fields)

    best, highest = table, score(table)
    print(f"start: {highest:.4f}", flush=True)
    options = {"seed": 1, "maxfevals": evaluations, "verbose": -9}
    strategy = cma.CMAEvolutionStrategy(np.zeros(max(len(found), 2)), spread, options)
    while not strategy.stop():
        points = strategy.ask()
        scores = np.nan_to_num([score(moved(point)) for point in points], nan=-1e9)
        strategy.tell(points, (-scores).tolist())
        if scores.max() > highest:
            best, highest = moved(points[scores.argmax()]), scores.max()
            print(f"{strategy.countevals} tried: {highest:.4f}", flush=True)
    return best
