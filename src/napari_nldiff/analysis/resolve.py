"""The one place that turns the settings as given into the values in effect.

A default is never written into the settings, so it follows when the cells or another setting
change, and every route to the same inputs gives the same results.
"""

from collections.abc import Mapping
from typing import Any

from .settings import SETTINGS


def resolve(given: Mapping[str, Any], *, is_movie: bool, is_searched: bool) -> dict[str, Any]:
    """The value of every setting. None is left where a step estimates it from the data.

    Args:
        given: The checked settings of the user.
        is_movie: Whether the source is a movie. A table may hold dF/F already.
        is_searched: Whether the cells come from our search. ROIs that the user brings usually
            belong to a movie that was registered elsewhere, and are averaged as they are.
    """
    defaults = {name: parameter.default for name, parameter in SETTINGS.items()}
    defaults["dff"] = is_movie
    defaults["motion"] = is_searched
    # Both take out the light around a cell, so a factor for neuropil asks for that method.
    defaults["demix"] = is_searched and not given.get("neuropil")
    defaults["motion_channel"] = given.get("channel")
    values = defaults | dict(given)
    return values if is_movie else values | {"motion": False, "demix": False}
