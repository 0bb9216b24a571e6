"""What a finished trajectory adds to the run's sums. docs/format.md lists the arrays."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from ..plan import Plan
from .grid import Grid
from .lines import Line, Search, around, separation, strongest_line

# Entries of `tally`; those from 1 to 3 are the fates of dynamics/splitting.py.
DONE, ESCAPED, ENERGY_DRIFT, PHASE_LOST, FADED = range(5)
# Columns of `lines`.
TRIED, SOUND, CLEAR, ENERGY = range(4)

_BREADTH, _CONTEXT = 0.005, 0.25  # of a Search, in units of the mode's frequency
_FADED_LOG_VOLUME = np.log(1e4)


class Outcome(NamedTuple):
    signals: np.ndarray  # (1 + probes, steps): the method's amplitude, then the probes
    fate: int
    ground_shift: float  # the ground line above the harmonic zero point, from the phase's mean slope
    ladder_frequency: float  # from the count of the ladder mode's oscillations
    log_volume: float


def probed_states(plan: Plan, number: int) -> list[int]:
    """The states on which this trajectory is projected."""
    if not plan.probed:
        return []
    if plan.monte_carlo:
        return list(range(len(plan.states)))
    target = number % len(plan.targets)
    return [plan.targets[target], *plan.parents[target : target + 1]]


def ladder_search(plan: Plan, centre: float, share: float, bins: float) -> Search:
    """Reaches a `share` of the ladder mode's quantum, plus `bins`."""
    quantum = plan.frequencies[plan.ladder_mode] / Grid.of(plan).spacing
    return Search(centre, min(share * quantum + bins, 0.45 * quantum), _BREADTH * quantum, _CONTEXT * quantum)


def probe_search(plan: Plan, state: int) -> Search:
    """Reaches an anharmonic shift of 15% in the excitation and 5% in the zero point."""
    grid, excitation = Grid.of(plan), plan.excitations[state]
    reach = min(round((0.15 * excitation + 0.05 * plan.zero_point) / grid.spacing) + 8, grid.steps // 2)
    breadth = _BREADTH * max(excitation, plan.frequencies.min()) / grid.spacing
    return Search(round(grid.position(excitation)), reach, breadth, reach)


def probe_bins(search: Search) -> tuple[int, int]:
    """The first and last bin that is stored: those searched, and room to interpolate at their edge."""
    return round(search.centre - search.reach) - 64, round(search.centre + search.reach) + 64


class Reducer:
    def __init__(self, plan: Plan) -> None:
        from .transform import new_transform  # reading a run needs no kernel

        self._plan = plan
        self._grid = Grid.of(plan)
        self._power = new_transform(self._grid)

    def __call__(self, number: int, outcome: Outcome) -> Iterator[tuple[str, np.ndarray]]:
        """Each array must be used before the next is asked for."""
        batch = self._plan.batch_of(number)
        for name, values in self._terms(number, outcome):
            yield f"{name}/{batch}", values

    def _terms(self, number: int, outcome: Outcome) -> Iterator[tuple[str, np.ndarray]]:
        tally = np.zeros(FADED + 1)
        tally[[DONE, outcome.fate]] = 1
        tally[FADED] = not outcome.fate and outcome.log_volume > _FADED_LOG_VOLUME
        yield "tally", tally
        if not self._plan.monte_carlo:
            yield from self._level_terms(number, outcome)
        elif not outcome.fate:
            yield from self._monte_carlo_terms(outcome)

    def _monte_carlo_terms(self, outcome: Outcome) -> Iterator[tuple[str, np.ndarray]]:
        power = self._power(outcome.signals[0])
        area = power.sum() * self._grid.spacing
        yield "power", power
        yield "area", np.array([area, area * outcome.ground_shift])
        yield "area_squared", np.array([area**2])
        for state, signal in enumerate(outcome.signals[1:]):
            yield f"probe{state}", around(self._power(signal), *probe_bins(probe_search(self._plan, state)))

    def _level_terms(self, number: int, outcome: Outcome) -> Iterator[tuple[str, np.ndarray]]:
        plan, target = self._plan, number % len(self._plan.targets)
        lines = np.zeros((len(plan.targets), ENERGY + 1))
        lines[target, TRIED] = 1
        if not outcome.fate:
            if plan.probed:
                line = self._probed_line(number, outcome)
                yield "power", self._power(outcome.signals[0])
            else:
                power = self._power(outcome.signals[0])
                line = self._ladder_line(target, outcome, power)
                yield "power", self._own_part(target, outcome, power)
            energy = line.position * self._grid.spacing if len(plan.parents) else self._grid.energy(line.position)
            lines[target, SOUND:] = (1, 0, 0) if line.flag else (1, 1, energy)
        yield "lines", lines

    def _probed_line(self, number: int, outcome: Outcome) -> Line:
        line, *parent = (
            strongest_line(self._power(signal), probe_search(self._plan, state))
            for state, signal in zip(probed_states(self._plan, number), outcome.signals[1:], strict=True)
        )
        if parent:
            return line._replace(position=line.position - parent[0].position, flag=line.flag or parent[0].flag)
        return line

    def _rung(self, outcome: Outcome, quanta: float) -> float:
        """A trajectory's lines are evenly spaced by its own frequency, upward from its own ground line."""
        return self._grid.position(outcome.ground_shift + quanta * outcome.ladder_frequency)

    def _ladder_line(self, target: int, outcome: Outcome, power: np.ndarray) -> Line:
        plan = self._plan
        quanta = plan.states[plan.targets[target], plan.ladder_mode]
        # The estimate is good to a bin a quantum. Searching no further keeps ghosts out, which can be taller.
        search = ladder_search(plan, self._rung(outcome, quanta), _BREADTH, 4 + quanta)
        if len(plan.parents):
            return separation(power, self._rung(outcome, quanta - 1), search)
        return strongest_line(power, search)

    def _own_part(self, target: int, outcome: Outcome, power: np.ndarray) -> np.ndarray:
        """A trajectory is right only near its own energy, so it gives way halfway to the next one's level."""
        rungs = self._plan.states[self._plan.targets, self._plan.ladder_mode]
        own = rungs[target]
        if (rungs < own).any():
            power[: max(round(self._rung(outcome, 0.5 * (own + rungs[rungs < own].max()))), 0)] = 0
        if (rungs > own).any():
            power[max(round(self._rung(outcome, 0.5 * (own + rungs[rungs > own].min()))), 0) :] = 0
        return power
