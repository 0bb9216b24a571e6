"""Builds the cell and relaxes it. Atoms are listed as the guest, the mobile host, then the fixed host."""

from itertools import product
from typing import NamedTuple

import numpy as np

from ...errors import SettingError
from ..base import HESSIAN
from .settings import Settings
from .surface import Modes, cell_surface
from .symmetry import Group, point_group

# Rows are the cell's axes in the cubic frame: [1-10], [001] and the bond's [110].
_AXES = np.array([[1, -1, 0], [0, 0, np.sqrt(2)], [1, 1, 0]]) / np.sqrt(2)
_LONGEST_STEP = 0.2  # bohr
_CONVERGED = 1e-11  # hartree per bohr


class RelaxedCell(NamedTuple):
    positions: np.ndarray
    masses: np.ndarray  # of the mobile atoms
    hessian: np.ndarray
    group: Group


def lattice(settings: Settings) -> tuple[np.ndarray, int]:
    """The unrelaxed positions, and how many atoms move.

    Shell n holds the atoms within n neighbour distances of the nearer of the guest's two sites.
    """
    shells = settings.mobile_shells + settings.fixed_shells
    span = range(-2 * shells - 1, 2 * shells + 2)
    points = np.array([point for point in product(span, repeat=3) if sum(point) % 2 == 0])  # in half cells
    squares = np.minimum(np.sum(points**2, axis=1), np.sum((points - [1, 1, 0]) ** 2, axis=1))
    order = np.argsort(squares, kind="stable")[2 : np.sum(squares <= 2 * shells**2)]
    hosts = (points[order] - [0.5, 0.5, 0]) @ _AXES.T * settings.lattice_constant / 2
    bond = settings.bond.distance or 2 ** (1 / 6) * float(settings.bond.sigma or 0)
    mobile = int(np.sum(squares <= 2 * settings.mobile_shells**2))
    return np.vstack([[0, 0, -bond / 2], [0, 0, bond / 2], hosts]), mobile


def _derivatives(settings: Settings, positions: np.ndarray, mobile: int) -> tuple[np.ndarray, np.ndarray]:
    size = 3 * mobile
    cartesian = Modes(np.zeros(size), np.eye(size).reshape(size, mobile, 3), np.ones((size, 1)))
    surface = cell_surface(settings, positions, Group(np.ones((1, 3)), np.arange(len(positions))[None]), cartesian)
    surface.evaluate(HESSIAN)
    return surface.point.gradient, surface.point.hessian[0]


def relax(settings: Settings) -> RelaxedCell:
    """Newton steps that always go downhill. At a saddle the symmetry is broken along its unstable mode."""
    positions, mobile = lattice(settings)
    kinds = np.where(np.arange(len(positions)) < mobile, 2, 3)
    pairs = settings.guest_pairs()
    kinds[:2] = 0, (settings.masses[0] != settings.masses[1] or pairs[:2] != pairs[2:])
    group = point_group(positions, kinds)
    for _ in range(500):
        positions = group.project(positions, np.ones(len(group.flips)))
        gradient, hessian = _derivatives(settings, positions, mobile)
        if not np.isfinite(hessian).all():
            break
        curvatures, vectors = np.linalg.eigh(hessian)
        if np.abs(gradient).max() > _CONVERGED:
            step = -vectors @ (gradient @ vectors / np.maximum(np.abs(curvatures), 1e-6))
            step = group.project(step.reshape(-1, 3), np.ones(len(group.flips)))
            positions[:mobile] += step * min(1, _LONGEST_STEP / np.abs(step).max())
        elif curvatures[0] <= 0:
            positions[:mobile] += _LONGEST_STEP * vectors[:, 0].reshape(-1, 3)
            group = point_group(positions, kinds)
        else:
            masses = np.array([*settings.masses, *[settings.host_mass] * (mobile - 2)])
            return RelaxedCell(positions, masses, hessian, group)
    raise SettingError(
        "system.lattice_constant", "the cell has no stable minimum; check this value and the pair parameters"
    )
