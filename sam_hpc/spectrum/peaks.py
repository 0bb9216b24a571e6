"""The peaks of a spectrum, without side lobes or noise."""

from dataclasses import dataclass

import numpy as np

from .lines import smoothed

_WEAKEST = 1e-7  # of the highest peak
_OVER_FLOOR = 10.0  # times the median of the bins around
_FLOOR_BINS = 512
_DEPTH = 0.6  # a valley this low, relative to a peak, must part it from any higher one
SIGNIFICANCE = 2.5  # standard errors; a peak that one trajectory made alone has one
_MOST = 1000


@dataclass(frozen=True)
class Peak:
    """A maximum of the spectrum. `intensity` is its height, per cm⁻¹."""

    energy_cm1: float
    intensity: float
    uncertainty_cm1: float | None


def _floor(curve: np.ndarray) -> np.ndarray:
    padded = np.pad(curve, (0, -len(curve) % _FLOOR_BINS), mode="wrap")
    return np.repeat(np.median(padded.reshape(-1, _FLOOR_BINS), axis=1), _FLOOR_BINS)[: len(curve)]


def _extent(curve: np.ndarray, top: int) -> tuple[int, int] | None:
    """The bins out to the first deep valley on each side; None if higher ground comes first."""
    ends = []
    for side in (curve[top::-1][:_FLOOR_BINS], curve[top:][:_FLOOR_BINS]):
        deep = int(np.argmax(side < _DEPTH * curve[top]))
        if not deep or side[:deep].max() > curve[top]:
            return None
        ends.append(deep)
    return top - ends[0], top + ends[1]


def peak_extents(power: np.ndarray, error: np.ndarray | None) -> list[tuple[int, int]]:
    """The first and last bin of each peak, by rising energy. With `error`, only significant ones."""
    curve = smoothed(power)
    is_top = (curve > np.roll(curve, 1)) & (curve >= np.roll(curve, -1))
    is_top &= curve > np.maximum(_WEAKEST * curve.max(), _OVER_FLOOR * _floor(curve))
    if error is not None:
        is_top &= ~(power < SIGNIFICANCE * error)
    tops = np.flatnonzero(is_top)
    extents = (_extent(curve, top) for top in tops[np.argsort(-curve[tops], kind="stable")][: 4 * _MOST].tolist())
    return sorted([extent for extent in extents if extent][:_MOST])
