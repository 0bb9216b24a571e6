"""Assigned levels and the Birge-Sponer fit.

An *estimate* here is an array with one energy for each bootstrap resample, the run's own first.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ..plan import NO_LADDER, Plan
from ..units import CM1_PER_HARTREE
from .batches import Batches
from .grid import Grid, coarseness
from .lines import Search, around, strongest_line, summits
from .peaks import SIGNIFICANCE
from .reduction import CLEAR, ENERGY, SOUND, TRIED, ladder_search, probe_bins, probe_search

_COARSEST = 0.6  # resolution, in quanta
_FIRST_REACH, _NEXT_REACH = 0.1, 0.05  # in quanta of the ladder mode


@dataclass(frozen=True)
class Level:
    """A level with its quanta in the HK modes. If it was not found, `flag` says why and it has no energy."""

    quanta: tuple[int, ...]
    energy_cm1: float | None
    uncertainty_cm1: float | None
    harmonic_cm1: float
    flag: str | None


@dataclass(frozen=True)
class BirgeSponer:
    """The fit E(v + 1) − E(v) = ωe − 2·ωexe·(v + 1)."""

    omega_e_cm1: float
    omega_e_xe_cm1: float
    omega_e_uncertainty_cm1: float | None
    omega_e_xe_uncertainty_cm1: float | None
    spacings_used: int


class _Found(NamedTuple):
    estimate: np.ndarray | None
    flag: str | None = None
    has_scatter: bool = True


def _sampled_line(batches: Batches, spectra: np.ndarray, search: Search) -> _Found:
    """In bins."""
    line = strongest_line(spectra.sum(axis=0), search)
    if line.flag:
        return _Found(None, line.flag)
    height, error = batches.mean(around(spectra, round(line.position), round(line.position)))
    if height[0] < SIGNIFICANCE * error[0]:
        return _Found(None, "too few trajectories make this peak")
    return _Found(summits(spectra, line.extent, batches.mixtures)[0])


def _from_probes(plan: Plan, batches: Batches) -> list[_Found]:
    found = []
    for state in range(len(plan.states)):
        search = probe_search(plan, state)
        first, last = probe_bins(search)
        spectra = batches.stack(f"probe{state}", last + 1 - first)
        line = _sampled_line(batches, spectra, search._replace(centre=search.centre - first))
        if line.estimate is not None:
            line = _Found(Grid.of(plan).energy(line.estimate + first))
        found.append(line)
    return found


def _from_ladder(plan: Plan, batches: Batches, spectra: np.ndarray) -> list[_Found]:
    """Start at the trajectories' own mean ground line, and let each level correct the next one's estimate."""
    grid = Grid.of(plan)
    area, shift_sum = batches.stack("area", 2).sum(axis=0)
    shift = shift_sum / area if area else 0.0
    found, reach = {}, _FIRST_REACH
    for state in np.argsort(plan.excitations):
        centre = grid.position(shift + plan.excitations[state])
        line = _sampled_line(batches, spectra, ladder_search(plan, centre, reach, 2))
        if line.estimate is not None:
            shift, reach = shift + (line.estimate[0] - centre) * grid.spacing, _NEXT_REACH
            line = _Found(grid.energy(line.estimate))
        found[state] = line
    return [found[state] for state in range(len(found))]


def _from_trajectories(plan: Plan, batches: Batches) -> list[_Found]:
    """The mean over replicas of what each target's trajectory measured."""
    found = []
    for sums in batches.stack("lines", (len(plan.targets), ENERGY + 1)).swapaxes(0, 1):
        total = sums.sum(axis=0)
        if not total[TRIED]:
            found.append(_Found(None, "not computed yet"))
        elif not total[SOUND]:
            found.append(_Found(None, "its trajectory was discarded"))
        elif 2 * total[CLEAR] < total[SOUND]:
            found.append(_Found(None, "no peak stands clear of the noise"))
        else:
            with np.errstate(invalid="ignore"):
                estimate = (batches.mixtures @ sums[:, ENERGY]) / (batches.mixtures @ sums[:, CLEAR])
            found.append(_Found(estimate, None, len(np.flatnonzero(sums[:, CLEAR])) > 1))
    return found


def _stacked_spacings(plan: Plan, batches: Batches, spacings: list[_Found]) -> list[_Found]:
    found = [_Found(np.zeros(len(batches.mixtures)))]
    for spacing, parent in zip(spacings, plan.parents, strict=True):
        below = found[parent]
        if spacing.estimate is None or below.estimate is None:
            found.append(_Found(None, spacing.flag or "a spacing below it is missing"))
        else:
            found.append(_Found(below.estimate + spacing.estimate, None, spacing.has_scatter and below.has_scatter))
    return found


def _birge_sponer(plan: Plan, batches: Batches, found: list[_Found]) -> BirgeSponer | None:
    if plan.ladder_mode == NO_LADDER:
        return None
    rungs = plan.states[:, plan.ladder_mode].tolist()
    energies = {v: f.estimate * CM1_PER_HARTREE for v, f in zip(rungs, found, strict=True) if f.estimate is not None}
    uppers = [v for v in energies if v - 1 in energies]
    if len(uppers) < 2:
        return None
    design = np.array([[1.0, -2.0 * v] for v in uppers])
    harmonic, anharmonic = np.linalg.pinv(design) @ np.array([energies[v] - energies[v - 1] for v in uppers])
    has_scatter = all(f.has_scatter for f in found)
    errors = [batches.uncertainty(estimate) if has_scatter else None for estimate in (harmonic, anharmonic)]
    return BirgeSponer(float(harmonic[0]), float(anharmonic[0]), errors[0], errors[1], len(uppers))


def assign_levels(plan: Plan, batches: Batches, spectra: np.ndarray) -> tuple[list[Level], BirgeSponer | None]:
    if not len(spectra):
        found = [_Found(None, "not computed yet")] * len(plan.states)
    elif coarseness(plan) > _COARSEST:
        found = [_Found(None, "the run is too short to part the levels")] * len(plan.states)
    elif plan.monte_carlo:
        found = _from_probes(plan, batches) if plan.probed else _from_ladder(plan, batches, spectra)
    elif len(plan.parents):
        found = _stacked_spacings(plan, batches, _from_trajectories(plan, batches))
    else:
        found = _from_trajectories(plan, batches)
    levels = []
    for state, (estimate, flag, has_scatter) in zip(plan.states, found, strict=True):
        harmonic = state @ plan.frequencies + (0 if len(plan.parents) else plan.zero_point)
        energy = uncertainty = None
        if estimate is not None:
            energy = float(estimate[0] * CM1_PER_HARTREE)
            uncertainty = batches.uncertainty(estimate * CM1_PER_HARTREE) if has_scatter else None
        quanta = tuple(state[plan.sampled].tolist())
        levels.append(Level(quanta, energy, uncertainty, float(harmonic * CM1_PER_HARTREE), flag))
    return levels, _birge_sponer(plan, batches, found)
