"""The compiled inner loop of sums.py."""

from typing import NamedTuple

import numpy as np

from ..native.kernel import Pointer, kernel
from ..native.views import Int2, Real1

_BASE = 2.0**32


class _Tables(NamedTuple):
    values: Real1
    scale: float
    digits: Int2


@kernel
def _exact_sums(pointer: Pointer[_Tables], size: int) -> None:
    values, scale, digits = pointer[0]
    high, middle, low = digits[0], digits[1], digits[2]
    for i in range(size):
        first = values[i] * scale
        second = (first - int(first)) * _BASE
        third = (second - int(second)) * _BASE
        high[i] += int(first)
        middle[i] += int(second)
        low[i] += int(third)


def add_digits(values: np.ndarray, scale: float, digits: np.ndarray) -> None:
    _exact_sums.bind(_Tables(values, scale, digits))(len(values))
