"""Sums whose bits do not depend on the order or grouping of their terms.

Each term is cut into 32-bit digits at fixed binary places, and the digits are added as integers, with
no carry. A sum keeps the three places from its largest term's leading one down, so at least 64 bits.
Dropping a lower place later gives what never having kept it gives, which makes addition associative.
"""

import math
from collections.abc import Iterator, Mapping
from dataclasses import dataclass

import numpy as np

DIGIT_BITS = 32
PLACES = 3
_LOWEST_PLACE = -29  # keeps every scale factor a normal double


@dataclass
class ExactSum:
    place: int  # digits[k] counts units of 2**(32·(place − k))
    digits: np.ndarray  # (PLACES, *shape) int64

    def raise_to(self, place: int) -> None:
        if (shift := min(place - self.place, PLACES)) > 0:
            self.digits[shift:] = self.digits[: PLACES - shift].copy()
            self.digits[:shift] = 0
            self.place = place

    def value(self) -> np.ndarray:
        high, middle, low = (self.digits[k] * 2.0 ** (DIGIT_BITS * (self.place - k)) for k in range(PLACES))
        return high + (middle + low)


class Sums(Mapping[str, np.ndarray]):
    """Named exact sums; reading one gives its value."""

    def __init__(self, parts: dict[str, ExactSum] | None = None) -> None:
        self.parts = parts or {}

    def add(self, name: str, values: np.ndarray) -> None:
        from .digits import add_digits  # only ranks that compute need the compiler

        largest = max(float(values.max()), -float(values.min()))
        if not math.isfinite(largest):
            raise FloatingPointError(f"a term of the sum '{name}' is not finite")
        place = max((math.frexp(largest)[1] - 1) // DIGIT_BITS, _LOWEST_PLACE) if largest else _LOWEST_PLACE
        if name not in self.parts:
            self.parts[name] = ExactSum(place, np.zeros((PLACES, *values.shape), np.int64))
        total = self.parts[name]
        total.raise_to(place)
        add_digits(values.ravel(), 2.0 ** (-DIGIT_BITS * total.place), total.digits.reshape(PLACES, -1))

    def absorb(self, other: "Sums") -> None:
        """Add `other`, which must not be used afterwards."""
        for name, part in other.parts.items():
            total = self.parts.setdefault(name, part)
            if total is not part:
                total.raise_to(part.place)
                part.raise_to(total.place)
                total.digits += part.digits

    @classmethod
    def load_kernel(cls) -> None:
        """Compile or load now what the first `add` otherwise would."""
        cls().add("", np.zeros(1))

    def __getitem__(self, name: str) -> np.ndarray:
        return self.parts[name].value()

    def __contains__(self, name: object) -> bool:
        return name in self.parts

    def __iter__(self) -> Iterator[str]:
        return iter(self.parts)

    def __len__(self) -> int:
        return len(self.parts)
