"""sam-hpc check"""

import time
from argparse import Namespace

from ..calculation import Calculation, engine_options
from ..errors import InputError
from ..farm.sums import Sums
from ..job.job import Job
from ..memory import format_bytes, memory_needed
from ..plan import Plan
from ..planning import make_plan
from ..report.progress import format_seconds
from ..report.tables import print_table, terminal
from ..report.viewer import write_viewer_files
from ..spectrum.grid import Grid
from ..spectrum.health import resolution_warnings
from ..units import CM1_PER_HARTREE, FEMTOSECOND
from .arguments import load_job

_TRIAL_SECONDS = 1.0


def _core_seconds(job: Job, plan: Plan, total: int) -> tuple[float, int]:
    """The whole job's time on one core, from a short trial, and how many ranks it can keep busy."""
    calculation, rounds, seconds = Calculation(job, plan), 0.0, 0.0
    Sums.load_kernel()  # outside the trial
    while seconds < _TRIAL_SECONDS and rounds < 3:
        began, flight = time.perf_counter(), calculation.begin(range(min(calculation.width, total)))
        while not (over := flight.advance()) and time.perf_counter() - began < _TRIAL_SECONDS:
            pass
        for name, values in flight.results() if over else ():
            Sums().add(name, values)
        rounds, seconds = rounds + (1 if over else flight.progress), seconds + time.perf_counter() - began
    flights = -(-total // calculation.width)
    return flights * seconds / rounds, flights


def _print_modes(plan: Plan) -> None:
    columns = {
        "mode": [str(mode + 1) for mode in range(len(plan.momenta))],
        "cm-1": [f"{frequency * CM1_PER_HARTREE:.3f}" for frequency in plan.frequencies],
        **({"symmetry": plan.model["labels"].tolist()} if "labels" in plan.model else {}),
        "role": ["HK" if mode in plan.sampled else "bath" for mode in range(len(plan.momenta))],
        "momentum": [f"{momentum:g}" for momentum in plan.momenta],
    }
    print_table(terminal(), list(columns), zip(*columns.values(), strict=True))


def main(arguments: Namespace) -> int:
    job = load_job(arguments)
    plan = make_plan(job)
    grid, total = Grid.of(plan), job._tables.sampling.total(len(plan.targets))
    _print_modes(plan)
    if arguments.export:
        try:
            arguments.export.mkdir(parents=True, exist_ok=True)
        except OSError as error:
            raise InputError(f"--export {arguments.export}: {error.strerror}; choose another folder") from None
        if not write_viewer_files(plan.model, arguments.export):
            raise InputError(f"--export: the model '{job._system.model}' has no atoms to show; leave the flag out")
    low, high = grid.energy(0) * CM1_PER_HARTREE, grid.energy(grid.size) * CM1_PER_HARTREE
    hessians = f"every {plan.hessian_every} step(s)" if plan.hessian_every else "at every kick"
    if not engine_options(job, plan).prefactor:
        hessians = "not needed"
    each, extra = memory_needed(job, plan)
    print(f"{len(plan.momenta)} modes; harmonic zero point {plan.zero_point * CM1_PER_HARTREE:.3f} cm-1")
    print(f"{total} trajectories of {plan.steps} steps of {plan.step:.4g} au ({plan.step / FEMTOSECOND:.4g} fs)")
    stepping = f"one step for {plan.stride} recorded" if plan.stride > 1 else f"{plan.substeps} substep(s)"
    print(f"integrator: {plan.integrator}, {stepping}; Hessian {hessians}")
    print(f"resolution: {grid.resolution * CM1_PER_HARTREE:.4g} cm-1, from {low:.0f} to {high:.0f} cm-1")
    print(f"estimated memory: {format_bytes(each)} a rank, and {format_bytes(extra)} more on rank 0", flush=True)
    for warning in resolution_warnings(plan):
        print(f"warning: {warning}")
    seconds, flights = _core_seconds(job, plan, total)
    print(f"estimated time: {format_seconds(seconds)} on one core; up to {flights} rank(s) can share it")
    return 0
