import math

import numpy as np
import pytest

from napari_nldiff._core.parameter import SPACING, Parameter

SWITCH, TEXT = Parameter("on", bool, "", default=True), Parameter("name", str, "")
LEVEL = Parameter("level", float, "", minimum=-math.inf)
COUNT = Parameter("count", int, "", minimum=1, maximum=5)


@pytest.mark.parametrize(
    ("parameter", "value", "plain"),
    [
        (SWITCH, None, True),
        (SWITCH, np.False_, False),
        (LEVEL, np.int8(-3), -3.0),
        (COUNT, np.int64(5), 5),
        (SPACING, np.array([1, 2]), [1.0, 2.0]),
    ],
)
def test_a_value_comes_back_as_plain_json(parameter, value, plain):
    assert repr(parameter.check(value)) == repr(plain)


@pytest.mark.parametrize(
    ("parameter", "value", "message"),
    [
        (SWITCH, "no", "on must be true or false, not 'no'"),
        (TEXT, 3, "name must be text, not 3"),
        (LEVEL, math.nan, "level must be a number, not nan"),
        (COUNT, True, "count must be a whole number at least 1 and at most 5, not True"),
        (SPACING, [1, 0], "spacing must be a number above 0, not 0"),
    ],
)
def test_a_refusal_says_what_is_allowed(parameter, value, message):
    with pytest.raises(ValueError, match=f"^{message}$"):
        parameter.check(value)
