"""Energies of one mode with all others frozen, by Bohr-Sommerfeld quantisation.

It looks only between the turning points, so holes in a surface and failures of a calculator at
absurd geometries do not reach it.
"""

import numpy as np
from numpy.polynomial import Chebyshev

from ..potentials.base import Cut

_STRIDE = 0.25
_DEGREE = 32
_ANGLES = np.pi * (np.arange(48) + 0.5) / 48


def _wall(cut: Cut, direction: int, energy: float) -> tuple[float, float]:
    """Walk out until the potential passes `energy` or stops rising. Returns the place and its height."""
    x = height = 0.0
    while height < energy and abs(x) < 8 * np.sqrt(2 * energy / cut.frequency):
        next_height = cut(x + direction * _STRIDE)
        if not next_height > height:
            break
        x, height = x + direction * _STRIDE, next_height
    return x, height


def _action(curve: Chebyshev, frequency: float, energies: np.ndarray) -> np.ndarray:
    """∮y·dx/2π at each energy."""
    outer = np.outer(curve.domain, np.ones(len(energies)))
    inner = np.zeros_like(outer)
    for _ in range(45):
        middle = 0.5 * (inner + outer)
        allowed = curve(middle) < energies
        inner, outer = np.where(allowed, middle, inner), np.where(allowed, outer, middle)
    centre, radius = inner.mean(axis=0), 0.5 * (inner[1] - inner[0])
    kinetic = np.maximum(energies - curve(centre + np.outer(np.cos(_ANGLES), radius)), 0)
    return radius * (np.sin(_ANGLES) @ np.sqrt(2 * kinetic / frequency)) / len(_ANGLES)


def rigid_energies(cut: Cut, actions: np.ndarray) -> np.ndarray:
    """The energy at each action (v + ½ for level v), or NaN where the well does not hold it."""
    ceiling = 1.1 * cut.frequency * actions.max()
    while True:
        (left, left_height), (right, right_height) = _wall(cut, -1, ceiling), _wall(cut, 1, ceiling)
        top = min(left_height, right_height)
        if top <= 0:
            return np.full(len(actions), np.nan)
        curve = Chebyshev.interpolate(lambda places: np.array([cut(x) for x in places]), _DEGREE, domain=(left, right))
        energies = top * 0.5 * (1 - np.cos(np.linspace(0, np.pi, 257)))[1:]
        reached = _action(curve, cut.frequency, energies)
        if top < ceiling or reached[-1] >= actions.max():
            # Energy per unit of action is nearly linear, so it interpolates far better than energy.
            return actions * np.interp(actions, reached, energies / reached, right=np.nan)
        ceiling *= 1.5
