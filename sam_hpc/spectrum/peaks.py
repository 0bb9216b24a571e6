"""The peaks of a spectrum, without side lobes or noise."""

from dataclasses import dataclass

import numpy as np

from .lines import smoothed

_WEAKEST = 1e-7  # of the highest peak
_OVER_FLOOR = 10.0  # times the median of the bins around
_FLOOR_BINS = 512
_WIDEST = 4096  # bins from a peak to its valleys
_SPECKLE_VALLEY, _SAMPLED_VALLEY = 0.6, 0.9  # a valley this low, against a peak, parts it from any higher one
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


def _extent(curve: memoryview, top: int, valley: float) -> tuple[int, int] | None:
    """The bins out to the first valley that low on each side; None if higher ground comes first."""
    ends, height = [], curve[top]
    for side in (range(top, -1, -1), range(top, len(curve))):
        end = next((place for place in side[:_WIDEST] if not valley <= curve[place] <= height), top)
        if end == top or not curve[end] < valley:
            return None
        ends.append(end)
    return ends[0], ends[1]


def peak_extents(power: np.ndarray, error: np.ndarray | None) -> list[tuple[int, int]]:
    """The first and last bin of each peak, by rising energy.

    With a standard error, a peak must rise significantly above the valleys on both sides. Single
    trajectories have none, and their noise is speckle: there a peak must tower over its surroundings.
    """
    curve = smoothed(power)
    is_top = (curve > np.roll(curve, 1)) & (curve >= np.roll(curve, -1)) & (curve > _WEAKEST * curve.max())
    if error is None or np.isnan(error).any():
        valleys = _SPECKLE_VALLEY * curve
        is_top &= curve > _OVER_FLOOR * _floor(curve)
    else:
        valleys = np.minimum(_SAMPLED_VALLEY * curve, curve - SIGNIFICANCE * smoothed(error))
        valleys[curve.argmax()] = _SPECKLE_VALLEY * curve.max()  # the highest is always listed
    tops = np.flatnonzero(is_top & (valleys > 0))
    tops = tops[np.argsort(-curve[tops], kind="stable")][: 4 * _MOST].tolist()
    # Most walks are a few bins long, and plain floats are quicker there than calls of numpy.
    return sorted([extent for top in tops if (extent := _extent(curve.data, top, float(valleys[top])))][:_MOST])
