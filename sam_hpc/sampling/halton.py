"""A scrambled Halton sequence.

SciPy's quasi-random engines would add a second to every start, and do not promise the same points for
a seed in later versions, which a resumed run needs. The raw bits of PCG64 are promised.
"""

from itertools import count, islice
from math import isqrt

import numpy as np

_DIGITS = 32  # enough for every index in base 2


def random_bits(seed: int, stream: int, size: int) -> np.ndarray:
    """Independent 31-bit integers."""
    return (np.random.PCG64([seed, stream]).random_raw(size) >> np.uint64(33)).astype(np.int64)


def _primes(how_many: int) -> np.ndarray:
    primes = (n for n in count(2) if all(n % divisor for divisor in range(2, isqrt(n) + 1)))
    return np.array(list(islice(primes, how_many)))


class Halton:
    """Every digit goes through its own random affine map, so each point is uniform in the open cube."""

    def __init__(self, dimensions: int, seed: int, stream: int) -> None:
        self._bases = bases = _primes(dimensions)[:, np.newaxis]
        slopes, shifts = random_bits(seed, stream, 2 * dimensions * _DIGITS).reshape(2, dimensions, _DIGITS)
        self._slopes, self._shifts = 1 + slopes % (bases - 1), shifts % bases
        powers = np.cumprod(np.broadcast_to(bases.astype(float), (dimensions, _DIGITS)), axis=1)
        self._divisors = np.minimum(powers / bases, 2.0**_DIGITS).astype(np.int64)
        self._places = 1 / powers

    def point(self, index: int) -> np.ndarray:
        digits = (self._slopes * (index // self._divisors) + self._shifts) % self._bases
        return np.clip(np.sum(digits * self._places, axis=1), 2.0**-33, 1 - 2.0**-33)
