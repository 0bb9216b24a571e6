"""Everything that is derived from a run's sums, in cm⁻¹."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from ..plan import Plan
from ..units import CM1_PER_HARTREE
from .batches import Batches
from .grid import Grid
from .health import Health, assess
from .levels import BirgeSponer, Level, assign_levels
from .lines import summits
from .peaks import Peak, peak_extents


@dataclass(frozen=True)
class Analysis:
    energy: np.ndarray
    intensity: np.ndarray
    standard_error: np.ndarray
    peaks: list[Peak]
    levels: list[Level]
    birge_sponer: BirgeSponer | None
    health: Health


def analyse(plan: Plan, sums: Mapping[str, np.ndarray]) -> Analysis:
    grid, batches = Grid.of(plan), Batches(plan, sums)
    spectra = batches.stack("power", grid.size) / CM1_PER_HARTREE
    intensity, error = batches.mean(spectra)
    peaks = []
    for extent in peak_extents(intensity, error if plan.monte_carlo else None):
        positions, heights = summits(spectra, extent, batches.mixtures)
        energies = grid.energy(positions) * CM1_PER_HARTREE
        peaks.append(Peak(float(energies[0]), float(heights[0] / batches.sizes.sum()), batches.uncertainty(energies)))
    levels, fit = assign_levels(plan, batches, spectra)
    energy = grid.energy(np.arange(grid.size)) * CM1_PER_HARTREE
    return Analysis(energy, intensity, error, peaks, levels, fit, assess(plan, batches))
