"""The symplectic step, for one trajectory or for lanes of them.

The harmonic part is solved exactly, as a rotation of each mode, and the anharmonic rest W acts in
kicks. The weights are the fourth-order PEFRL scheme of Omelyan, Mryglod and Folk (2002).

`action` is S − ½[x·y]₀ᵗ. A rotation adds exactly ½Δ(x·y) to S, so only kicks change it.
"""

from typing import Any, NamedTuple

import numpy as np

from ..native.kernel import Link, call, inline
from ..native.lanes import Value, like, magnitude, where_less
from ..native.views import Complex2, Real1, aligned
from ..potentials.base import GRADIENT

_XI, _LAMBDA, _CHI = 0.1786178958448091, -0.2123418310626054, -0.06626458266981849
DRIFTS = np.array([_XI, _CHI, 1 - 2 * (_XI + _CHI), _CHI, _XI])
KICKS = np.array([0.5 - _LAMBDA, _LAMBDA, _LAMBDA, 0.5 - _LAMBDA])
STAGES = len(KICKS)

# Rows of a trajectory's `scalars`.
ACTION, PHASE, LOG_VOLUME, START_ENERGY, ENERGY_SCALE, ENERGY_ERROR, FATE = range(7)
SCALARS = 7
# Values of FATE. The first failure is final.
SOUND, ESCAPED, ENERGY_DRIFT, PHASE_LOST = 0.0, 1.0, 2.0, 3.0
STEPS_PER_ENERGY_CHECK = 16

# Harmonic energies, over the starting one. Past the first a trajectory has left the well even if it
# conserves energy; past the second a failure to conserve energy is put down to leaving.
_GONE, _LEAVING = 100.0, 4.0


class Scheme(NamedTuple):
    size: int
    substeps: int
    tolerance: float
    surface: Link
    frequencies: Real1
    kicks: Real1  # (STAGES,) durations
    turns: Complex2  # (STAGES + 1, F) e^(iωt) of each drift


def new_scheme(frequencies: np.ndarray, step: float, substeps: int, tolerance: float, surface: Link) -> Scheme:
    substep = step / substeps
    turns = aligned(np.exp(1j * np.outer(DRIFTS * substep, frequencies)), np.complex128)
    return Scheme(len(frequencies), substeps, tolerance, surface, aligned(frequencies), KICKS * substep, turns)


@inline
def drift(scheme: Scheme, stage: int, x: Any, y: Any) -> None:
    for i in range(scheme.size):
        turn, position, momentum = scheme.turns[stage, i], x[i], y[i]
        x[i] = turn.real * position + turn.imag * momentum
        y[i] = turn.real * momentum - turn.imag * position


@inline
def kick(scheme: Scheme, stage: int, point: Any, y: Any, scalars: Any) -> None:
    duration = scheme.kicks[stage]
    virial = like(y[0], 0.0)
    for i in range(scheme.size):
        gradient = point.gradient[i]
        virial += point.x[i] * gradient
        y[i] -= duration * gradient
    scalars[ACTION] += duration * (0.5 * virial - point.energy[0])


@inline
def condemn(scalars: Any, fate: Value) -> None:
    scalars[FATE] = where_less(SOUND, scalars[FATE], scalars[FATE], fate)


@inline
def check_energy(scheme: Scheme, step: int, point: Any, y: Any, scalars: Any) -> None:
    call(scheme.surface, GRADIENT)
    harmonic = like(y[0], 0.0)
    for i in range(scheme.size):
        harmonic += 0.5 * scheme.frequencies[i] * (point.x[i] * point.x[i] + y[i] * y[i])
    energy = harmonic + point.energy[0]
    if step == 0:
        scalars[START_ENERGY] = energy
        scalars[ENERGY_SCALE] = where_less(harmonic, scalars[ENERGY_SCALE], scalars[ENERGY_SCALE], harmonic)
    error, scale = magnitude(energy - scalars[START_ENERGY]), scalars[ENERGY_SCALE]
    scalars[ENERGY_ERROR] = where_less(scalars[ENERGY_ERROR], error, error, scalars[ENERGY_ERROR])
    if_conserved = where_less(harmonic, _GONE * scale, SOUND, ESCAPED)
    if_not = where_less(harmonic, _LEAVING * scale, ENERGY_DRIFT, ESCAPED)
    condemn(scalars, where_less(error, scheme.tolerance * scale, if_conserved, if_not))
