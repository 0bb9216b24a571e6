"""Turns a job into a Plan: normal modes, reference state, levels and integrator settings."""

import logging
from collections.abc import Mapping
from dataclasses import asdict, replace

import numpy as np

from .amplitudes.base import Method
from .calculation import engine_options, moving_modes
from .dynamics.choice import converged_stepping, hessian_interval
from .dynamics.splitting import Stepping
from .errors import SettingError
from .job.job import Job
from .job.registry import method_module, model_module
from .job.schema import SamplingTable
from .memory import require_memory
from .plan import Plan
from .potentials.base import Potential
from .sampling.starts import sample_variances
from .sampling.states import choose_states
from .spectrum.grid import Grid
from .units import CM1_PER_HARTREE

_log = logging.getLogger(__name__)
_PARITIES = {"even": 1.0, "odd": -1.0, "none": 0.0}
_FEWEST_STEPS_PER_PERIOD = 2.5


def _by_mode(key: str, given: Mapping[int, float], defaults: np.ndarray) -> np.ndarray:
    values = defaults.astype(float)
    for number, value in given.items():
        if number > len(values):
            raise SettingError(key, f"there is no mode {number}; choose from 1 to {len(values)}")
        values[number - 1] = value
    return values


def _parities(job: Job, method: Method, momenta: np.ndarray) -> np.ndarray:
    key, name = "reference.parities", job._tables.method.name
    given = {mode: _PARITIES[parity] for mode, parity in job._tables.reference.parities.items()}
    parities = _by_mode(key, given, np.zeros(len(momenta)))
    if len(void := np.flatnonzero((parities < 0) & (momenta == 0))):
        raise SettingError(key, f"an odd state with no momentum vanishes; give mode {void[0] + 1} a momentum")
    if method.most_parities and np.count_nonzero(parities) > method.most_parities:
        raise SettingError(
            key, f'"{name}" couples the terms of the reference state; give at most {method.most_parities} parities'
        )
    return parities


def _time_step(job: Job, frequencies: np.ndarray, followed: np.ndarray) -> float:
    given = job._tables.propagation.step
    step = given * (2 * np.pi / frequencies[0] if given.in_periods else 1)
    longest = 2 * np.pi / frequencies[followed].max() / _FEWEST_STEPS_PER_PERIOD
    if step > longest:
        raise SettingError(
            "propagation.step",
            f'"{given.text}" cannot follow the mode at {frequencies[followed].max() * CM1_PER_HARTREE:.1f} cm-1; '
            f'use at most "{longest:.3g} au", better "{longest / 6:.2g} au"',
        )
    return float(step)


def _within_grid(job: Job, plan: Plan) -> Plan:
    """Default levels that the grid or the well cannot hold are dropped; named ones are refused."""
    held = plan.excitations + 0.25 * plan.frequencies[plan.sampled].max() < Grid.of(plan).highest_excitation
    if held.all():
        return plan
    if job._tables.sampling.levels or not plan.monte_carlo:
        longest = 0.9 * plan.step * Grid.of(plan).highest_excitation / plan.excitations.max()
        raise SettingError(
            "propagation.step", f'the spectrum would end below the highest level; use at most "{longest:.2g} au"'
        )
    return replace(plan, states=plan.states[held], excitations=plan.excitations[held])


def _hottest_momenta(plan: Plan) -> np.ndarray:
    if not plan.monte_carlo:
        return plan.launch_momenta[np.argmax(plan.launch_momenta**2 @ plan.frequencies)]
    momenta = plan.momenta.copy()
    momenta[plan.sampled] = np.sqrt(2 * plan.variances * (1 + 0.8 / len(plan.sampled)))
    return momenta


def _with_integrator(job: Job, plan: Plan, potential: Potential) -> Plan:
    propagation = job._tables.propagation
    surface, options = potential.surface(moving_modes(plan)), engine_options(job, plan)
    interval = hessian_interval(surface, options, propagation.hessian_every)
    if interval * plan.step * plan.frequencies.max() > np.pi / 2:
        most = int(np.pi / 2 / plan.step / plan.frequencies.max())
        raise SettingError(
            "propagation.hessian_every",
            "the fastest mode needs four Hessians a period; use " + (f"at most {most}" if most else '"kick"'),
        )
    if isinstance(propagation.substeps, int):
        stepping = Stepping(substeps=propagation.substeps)
    else:
        stepping = converged_stepping(surface, replace(options, hessian_every=interval), _hottest_momenta(plan))
    return replace(plan, hessian_every=interval, **asdict(stepping))


def _note_idle_count(sampling: SamplingTable) -> None:
    """Not an error, so that one --set can switch the kind."""
    idle = "replicas" if sampling.kind == "monte-carlo" else "trajectories"
    if getattr(sampling, idle) != SamplingTable.model_fields[idle].default:
        _log.info('sampling.%s has no effect with kind = "%s"', idle, sampling.kind)


def make_plan(job: Job, ranks_on_node: int = 1) -> Plan:
    tables, model = job._tables, model_module(job._system.model).Model
    method: Method = method_module(tables.method.name).METHOD
    _note_idle_count(tables.sampling)
    with job._locating_errors():
        require_memory(job, None, ranks_on_node)
        potential: Potential = model(job._system, model.prepare(job._system))
        size = len(potential.frequencies)
        hk_modes = _by_mode("method.hk_modes", dict.fromkeys(tables.method.hk_modes, 1), np.zeros(size))
        sampled = np.arange(size) if method.samples_every_mode else np.flatnonzero(hk_modes)
        momenta = _by_mode("reference.momenta", tables.reference.momenta, potential.excited | (hk_modes > 0))
        widths = _by_mode("reference.widths", tables.reference.widths, np.ones(size))
        variances = sample_variances(momenta[sampled], widths[sampled])
        plan = Plan(
            model=potential.prepared,
            kind=tables.sampling.kind,
            seed=tables.sampling.seed,
            steps=tables.propagation.steps,
            step=_time_step(job, potential.frequencies, sampled),
            **asdict(Stepping()),
            hessian_every=0,
            sampled=sampled,
            momenta=momenta,
            own_momenta=~np.isin(np.arange(size) + 1, list(tables.reference.momenta)),
            widths=widths,
            parities=_parities(job, method, momenta),
            variances=np.full(len(sampled), tables.sampling.spread) if tables.sampling.spread else variances,
            **choose_states(tables.sampling, potential, tables.method.hk_modes[0] - 1, sampled, momenta)._asdict(),
        )
        plan = _within_grid(job, plan)
        require_memory(job, plan, ranks_on_node)
        return _with_integrator(job, plan, potential)
