"""SIMD values for kernels: eight doubles, or eight complex numbers, with ordinary arithmetic.

They are LLVM vectors, which LLVM splits to fit whatever registers the CPU has. No operation but
`lane_sum` mixes lanes, so a lane's result does not depend on its position or its neighbours.
The functions also take plain floats, so one formula serves lanes and scalars. Their bodies here say what
they mean; in a kernel, compiler/primitives.py stands in for them.
"""

import math
from typing import Any

LANES = 8
Value = Any  # a float, a complex number, or lanes of either; lanes exist only in compiled code


def sqrt(x: Value) -> Value:
    return math.sqrt(x)


def magnitude(x: Value) -> Value:
    return abs(x)


def nearest_integer(x: Value) -> Value:
    return round(x, 0)


def log(x: Value) -> Value:
    """One library call a lane: keep it out of inner loops."""
    return math.log(x)


def where_less(a: Value, b: Value, then: Value, otherwise: Value) -> Value:
    """`otherwise` also where either is NaN."""
    return then if a < b else otherwise


def complex_of(real: Value, imag: Value) -> Value:
    return complex(real, imag)


def like(example: Value, number: float) -> Value:
    """Starts a sum or a product."""
    return type(example)(number)


def lane_sum(x: Value) -> float:
    """For lanes only."""
    return sum(x)


def power_of_two(exponent: Value) -> Value:
    """For lanes of whole numbers within ±1022."""
    return 2.0**exponent
