"""The physics as the farm sees it: numbered trajectories that advance, can be saved, and yield sums."""

import time
from collections.abc import Iterator

import numpy as np

from .amplitudes import sam
from .amplitudes.base import Amplitude
from .dynamics.choice import new_engine
from .dynamics.engine import Options
from .dynamics.record import FRAME_LOG_VOLUME, POSITIONS, TOTAL_PHASE
from .dynamics.splitting import Stepping
from .job.job import Job
from .job.registry import method_module, model_module
from .native.lanes import LANES
from .plan import Plan
from .potentials.base import Arrays
from .sampling.starts import Starts
from .spectrum.reduction import ESCAPED, Outcome, Reducer, probed_states

_SECONDS_PER_ADVANCE = 0.05


def moving_modes(plan: Plan) -> np.ndarray:
    moving = plan.momenta != 0
    moving[plan.sampled] = True
    return moving


def engine_options(job: Job, plan: Plan) -> Options:
    needs_frame = method_module(job._tables.method.name).METHOD.needs_frame
    return Options(
        frequencies=plan.frequencies,
        step=plan.step,
        stepping=Stepping(plan.integrator, plan.substeps, plan.stride),
        widths=plan.widths,
        frame_modes=plan.sampled if needs_frame else plan.sampled[:0],
        prefactor=needs_frame or plan.kind != "spacings",  # it is common to both lines of a spacing
        hessian_every=plan.hessian_every,
        tolerance=job._tables.propagation.energy_tolerance,
    )


class Calculation:
    """One rank's compiled machinery. It runs one Flight at a time."""

    def __init__(self, job: Job, plan: Plan) -> None:
        self.plan = plan
        potential = model_module(job._system.model).Model(job._system, plan.model)
        self.engine = new_engine(potential.surface(moving_modes(plan)), engine_options(job, plan))
        self.width = self.engine.width
        method, record, size = job._tables.method, self.engine.record, len(plan.momenta)
        self.amplitude = Amplitude(
            method_module(method.name).METHOD, record, plan.sampled, plan.widths, plan.parities, method.remove_ghosts
        )
        # The overlap with the harmonic ground state; times zⁿ it is that with the state n.
        self.ground_probe = (
            Amplitude(sam.METHOD, record, plan.sampled, np.ones(size), np.zeros(size), remove_ghosts=True)
            if plan.probed
            else None
        )
        self.starts = Starts(plan)
        self.reducer = Reducer(plan)
        self.chunk = self.engine.grain  # steps a kernel call; grows while calls are quick

    def begin(self, numbers: range, saved: Arrays | None = None) -> "Flight":
        return Flight(self, numbers, saved)


class Flight:
    """Up to `width` trajectories on their way."""

    def __init__(self, calculation: Calculation, numbers: range, saved: Arrays | None) -> None:
        self._calculation = c = calculation
        self._numbers = numbers
        self._step = 0
        filled = [numbers[min(lane, len(numbers) - 1)] for lane in range(c.width)]
        x, y, momenta, log_weights = (np.array(part).T for part in zip(*map(c.starts, filled), strict=True))
        c.engine.launch(x, y)
        c.amplitude.tables.momenta[:] = momenta
        for amplitude in filter(None, (c.amplitude, c.ground_probe)):
            amplitude.tables.log_weight[:] = 0.5 * log_weights
        self._probe_quanta = np.array([c.plan.states[probed_states(c.plan, number)] for number in filled])
        self._signals = np.empty((len(numbers), 1 + self._probe_quanta.shape[1], c.plan.steps), complex)
        self._state = {
            "last_row": np.zeros((POSITIONS, c.width)),
            "side": np.zeros(c.width, bool),  # of the ladder mode: is x above zero?
            "crossings": np.zeros(c.width, np.int64),
        }
        if saved:
            self._step = saved["signals"].shape[-1]
            self._signals[..., : self._step] = saved["signals"]
            for name, array in (c.engine.state | self._state).items():
                array[...] = saved[name]

    @property
    def progress(self) -> float:
        return self._step / self._calculation.plan.steps

    def snapshot(self) -> Arrays:
        """Stays valid while the flight goes on: the signals are only appended to."""
        arrays = self._calculation.engine.state | self._state
        return {name: array.copy() for name, array in arrays.items()} | {"signals": self._signals[..., : self._step]}

    def advance(self) -> bool:
        """Work for a moment. Returns whether the flight is over."""
        c, deadline = self._calculation, time.perf_counter() + _SECONDS_PER_ADVANCE
        while self._step < c.plan.steps and not c.engine.fates[: len(self._numbers)].all():
            if (began := time.perf_counter()) > deadline:
                return False
            steps = min(c.chunk, c.plan.steps - self._step)
            with np.errstate(all="ignore"):  # escaping trajectories overflow until they are noticed
                self._keep(c.engine.advance(steps + -steps % c.engine.grain), steps)
            if time.perf_counter() - began < 0.25 * _SECONDS_PER_ADVANCE:
                c.chunk = min(2 * c.chunk, c.engine.capacity)
        return True

    def _keep(self, record: np.ndarray, steps: int) -> None:
        c, size, count = self._calculation, len(self._calculation.plan.momenta), len(self._numbers)

        def series(values: np.ndarray) -> np.ndarray:
            """(groups, LANES) as (trajectories, steps)."""
            return values.reshape(-1, c.width)[:steps].T

        signals = self._signals[..., self._step : self._step + steps]
        signals.real[:, 0], signals.imag[:, 0] = (series(part)[:count] for part in c.amplitude(len(record)))
        if c.ground_probe:
            parts = (series(part)[:count, np.newaxis] for part in c.ground_probe(len(record)))
            signals.real[:, 1:], signals.imag[:, 1:] = parts
            for lane, probe, mode in zip(*np.nonzero(self._probe_quanta[:count]), strict=True):
                x, y = (series(record[:, POSITIONS + row])[lane] for row in (mode, size + mode))
                for _ in range(self._probe_quanta[lane, probe, mode]):
                    _multiply(signals[lane, 1 + probe], x, y)
        group, first = divmod((steps - 1) * c.width, LANES)
        self._state["last_row"][:] = record[group, :POSITIONS, first : first + c.width]
        if not c.plan.monte_carlo:
            sides = series(record[:, POSITIONS + max(c.plan.ladder_mode, 0)]) > 0
            self._state["crossings"] += np.diff(sides, prepend=self._state["side"][:, np.newaxis]).sum(axis=1)
            self._state["side"][:] = sides[:, -1]
        self._step += steps

    def results(self) -> Iterator[tuple[str, np.ndarray]]:
        """Named arrays to add to the run's sums; each must be used before the next is asked for."""
        c, last = self._calculation, self._state["last_row"]
        elapsed = (c.plan.steps - 1) * c.plan.step
        for lane, number in enumerate(self._numbers):
            fate = int(c.engine.fates[lane])
            if not fate and not np.isfinite(self._signals[lane, :, -1]).all():
                fate = ESCAPED  # since the last energy check
            outcome = Outcome(
                signals=self._signals[lane],
                fate=fate,
                ground_shift=-last[TOTAL_PHASE, lane] / elapsed,
                ladder_frequency=np.pi * (self._state["crossings"][lane] - 0.5) / elapsed,
                log_volume=last[FRAME_LOG_VOLUME, lane],
            )
            yield from c.reducer(number, outcome)


def _multiply(signal: np.ndarray, x: np.ndarray, y: np.ndarray) -> None:
    """signal *= x + iy in real arithmetic: numpy's complex product may round by position in the array."""
    signal.real, signal.imag = signal.real * x - signal.imag * y, signal.real * y + signal.imag * x
