"""Which levels a run assigns, and the trajectories that `levels` and `spacings` start for them."""

from typing import NamedTuple

import numpy as np

from ..errors import SettingError
from ..job.schema import SamplingTable
from ..plan import NO_LADDER
from ..potentials.base import Potential
from .rigid_cage import rigid_energies

_KEY = "sampling.levels"
_DEFAULT_LADDER = 6
_MOST_QUANTA = 500


class States(NamedTuple):
    """The fields of the same names in Plan."""

    states: np.ndarray
    excitations: np.ndarray
    ladder_mode: int
    probed: bool
    targets: np.ndarray
    parents: np.ndarray
    launch_momenta: np.ndarray


def _named_states(levels: int | list[list[int]], first_mode: int, sampled: np.ndarray, size: int) -> np.ndarray:
    if (levels if isinstance(levels, int) else max(map(max, levels))) > _MOST_QUANTA:
        raise SettingError(_KEY, f"too high; ask for at most {_MOST_QUANTA} quanta")
    if isinstance(levels, int):
        return np.outer(np.arange(levels), np.arange(size) == first_mode)
    states = np.zeros((len(levels), size), int)
    if len(levels[0]) == size:
        states[:] = levels
    elif len(levels[0]) == len(sampled):
        states[:, sampled] = levels
    elif len(levels[0]) == 1:
        states[:, [first_mode]] = levels
    else:
        raise SettingError(_KEY, f"a state has {len(levels[0])} quantum numbers; give one for each of the {size} modes")
    if len(bath := np.setdiff1d(np.flatnonzero(states.any(axis=0)), sampled)):
        raise SettingError(
            _KEY, f'a state excites bath mode {bath[0] + 1}; add it to method.hk_modes, or use method.name = "ta"'
        )
    return states


def _parent(state: tuple[int, ...]) -> tuple[int, ...]:
    """The state with one quantum less in its last excited mode."""
    last = np.flatnonzero(state)[-1]
    return (*state[:last], state[last] - 1, *state[last + 1 :])


def _with_ancestors(states: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Every state on the way down to the ground state, parents first; and each excited one's parent."""
    found = {(0,) * states.shape[1]}
    for state in map(tuple, states.tolist()):
        while state not in found:
            found.add(state)
            state = _parent(state)
    if len(found) < 2:
        raise SettingError(_KEY, "a spacing lies between two levels; ask for at least 2")
    ordered = sorted(found, key=lambda state: (sum(state), state[::-1]))
    return np.array(ordered), np.array([ordered.index(_parent(state)) for state in ordered[1:]])


def choose_states(
    sampling: SamplingTable, potential: Potential, first_mode: int, sampled: np.ndarray, momenta: np.ndarray
) -> States:
    frequencies, size = potential.frequencies, len(momenta)
    one_system_mode = len(sampled) == 1 or potential.has_system_mode
    if sampling.levels or one_system_mode:
        states = _named_states(sampling.levels or _DEFAULT_LADDER, first_mode, sampled, size)
    else:
        states = np.vstack([np.zeros(size, int), np.eye(size, dtype=int)[sampled]])
    targets, parents = np.arange(len(states)), np.zeros(0, int)
    if sampling.kind == "spacings":
        states, parents = _with_ancestors(states)
        targets = np.arange(1, len(states))
    quanta = 0.5 * (states[targets] + states[parents]) if len(parents) else states[targets]
    launch = np.where(quanta > 0, np.sqrt(2 * quanta + 1), momenta)
    excitations = states @ frequencies
    varied = np.flatnonzero(states.any(axis=0)).tolist() or [first_mode]
    ladder_mode = varied[0] if len(varied) == 1 else NO_LADDER
    probed = ladder_mode == NO_LADDER or not one_system_mode
    if not probed:
        actions = 0.5 + np.concatenate([[0], states[:, ladder_mode], quanta[:, ladder_mode]])
        ground, *energies = rigid_energies(potential.cut(ladder_mode), actions)
        excitations = np.array(energies[: len(states)]) - ground
        launch[:, ladder_mode] = np.sqrt(2 * np.array(energies[len(states) :]) / frequencies[ladder_mode])
        if (unbound := np.isnan(excitations)).any() and (sampling.levels or sampling.kind != "monte-carlo"):
            raise SettingError(
                _KEY,
                f"the well of mode {ladder_mode + 1} does not hold v = {states[unbound].max(axis=1).min()}; "
                "ask for lower levels",
            )
    if sampling.kind == "monte-carlo":
        targets, launch = targets[:0], launch[:0]
    return States(states, excitations, ladder_mode, probed, targets, parents, launch)
