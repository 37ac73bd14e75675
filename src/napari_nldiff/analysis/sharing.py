"""What goes into an analysis is copied, and what comes out cannot be written to.

So the caller's arrays and our cache are never the same writable memory. Only a movie's pixels are
shared, since they may not fit in memory twice.
"""

from copy import copy, deepcopy
from dataclasses import is_dataclass
from functools import partial
from typing import Any, TypeVar

import numpy as np

from ..model.movie import Movie
from ..model.result import Result
from .cells import CellTable

_Value = TypeVar("_Value")


def own_copy(value: _Value) -> _Value:
    """A copy that nobody can change."""
    return read_only(deepcopy(value))


def read_only(value: _Value) -> _Value:
    """The same values in new containers, with read-only views for arrays."""
    made: Any = value
    if isinstance(value, np.ndarray):
        made = value.view()
        made.flags.writeable = False
    elif is_dataclass(value) and not isinstance(value, type | CellTable):
        made = copy(value)  # A `Result` works out its maps and its noise for this.
        shared = ("data", "recorded") if isinstance(value, Movie) else ()
        vars(made).update({k: read_only(v) for k, v in vars(made).items() if k not in shared})
        if isinstance(value, Result):
            vars(made)["_find_maps"] = partial(tuple, made._maps)
        if isinstance(value, list):
            made[:] = map(read_only, value)
    elif type(value) in (list, tuple):
        made = type(made)(map(read_only, made))
    elif type(value) is dict:
        made = {name: read_only(item) for name, item in made.items()}
    result: _Value = made
    return result
