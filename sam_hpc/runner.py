"""Wires a job to the farm and the store. Every rank calls `execute`."""

import logging
import platform
import sys
import time
import traceback
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass, replace
from importlib import import_module
from pathlib import Path
from typing import TYPE_CHECKING, NoReturn

from .errors import InputError, RunError
from .farm.coordinator import Coordinator, Duties
from .farm.labourer import Labourer, Work
from .farm.ledger import Ledger, NumberSet
from .farm.stop import Stop, Stopped
from .farm.sums import Sums
from .farm.worker import work_for_coordinator
from .farm.world import World
from .job.job import Job
from .job.registry import model_module
from .painter import Commission, paint, prepare_to_paint
from .plan import BATCHES, Plan
from .version import __version__

if TYPE_CHECKING:
    from .result import Result
    from .store.checkpoints import Checkpoints
    from .store.run_file import StoredRun

_log = logging.getLogger(__name__)
COMPLETE, FAILED, BAD_INPUT, STOPPED = 0, 1, 2, 75
_MOST_STEPS_TO_REPORT_ON_STOP = 2**17  # a larger spectrum takes longer to write than a stop may
_PATIENCE_ON_STOP = 1.5  # seconds, for the picture


@dataclass
class Ending:
    """Rank 0 sends this to every rank, without the result."""

    status: int
    message: str = ""
    stop_reason: str | None = None
    result: "Result | None" = None
    orderly: bool = True  # False if some rank does not answer, and the job must be aborted


def _work(job: Job, plan: Plan) -> Work:
    from .calculation import Calculation

    Sums.load_kernel()  # now, so that rank 0 alone compiles it
    return Calculation(job, plan)


def _labourer(job: Job, make_work: Callable[[], Work]) -> Labourer:
    return Labourer(make_work, worth_saving=min(1.0, job._tables.farm.checkpoint_interval / 10))


def _versions() -> dict[str, str]:
    from importlib.metadata import version

    libraries = {name: version(name) for name in ("numpy", "scipy", "numba", "h5py")}
    cpu = import_module("llvmlite.binding").get_host_cpu_name()
    return {"sam-hpc": __version__, "python": platform.python_version(), **libraries, "cpu": cpu}


def _set_up(job: Job, folder: Path, checkpoints: "Checkpoints", world: World) -> tuple["StoredRun", Work | None]:
    from threadpoolctl import threadpool_limits

    from .memory import require_memory
    from .planning import make_plan
    from .resuming import continue_with
    from .store.run_file import StoredRun

    if run := checkpoints.load():
        continue_with(job, run, folder)
        if run.ledger.complete:
            return run, None
        with job._locating_errors():
            require_memory(job, run.plan, world.ranks_on_node)
        _log.info("resuming the run in %s", folder)
    else:
        with threadpool_limits(1, "blas"):  # the normal modes' last bits must not depend on the machine's size
            plan = make_plan(job, world.ranks_on_node)
        ledger = Ledger(job._tables.sampling.total(len(plan.targets)), NumberSet(BATCHES if plan.monte_carlo else 1))
        run = StoredRun(job.to_dict(), job._identity(), _versions(), plan, ledger)
    return run, _work(job, run.plan)


class _Leader:
    """Rank 0."""

    def __init__(self, folder: Path, world: World, stop: Stop, show_progress: bool) -> None:
        from .store.checkpoints import Checkpoints
        from .store.guard import Guard

        self._folder = folder
        self._world = world
        self._stop = stop
        self._show_progress = show_progress
        self._checkpoints = Checkpoints(folder)
        self._guard: Guard = Guard(folder)
        self._coordinator: Coordinator | None = None
        self._result: Result | None = None
        self._commission: Commission | None = None

    def lead(self, load_job: Callable[[], Job]) -> Ending:
        existed = self._folder.exists()
        try:
            ending = self._run(load_job)
        except InputError as error:
            ending = Ending(BAD_INPUT, str(error))
        except RunError as error:
            ending = Ending(FAILED, str(error))
        except Stopped as reason:
            ending = Ending(STOPPED, f"stopped by {reason} during set-up; run the same command again", str(reason))
        finally:
            self._guard.release()
            if not existed:
                with suppress(OSError):
                    self._folder.rmdir()  # only if nothing was written
        ending.orderly = not (self._coordinator and self._coordinator.unanswered)
        if self._commission:
            self._commission.collect()  # after a failure, rank 1 still waits to deliver
            ending.orderly = not self._commission.outstanding
        return ending

    def _analysed(self, job: Job, run: "StoredRun") -> "Result":
        from .result import Result

        if not self._result:
            self._result = Result(run, self._folder)
            if self._world.size > 1 and self._coordinator and not self._coordinator.unanswered:
                patience = job._tables.farm.silence_limit if run.ledger.complete else _PATIENCE_ON_STOP
                self._commission = Commission(self._world, self._result, patience)
        return self._result

    def _run(self, load_job: Callable[[], Job]) -> Ending:
        from .report.outputs import write_outputs

        job = self._stop.wait_for(load_job)
        self._world.tell_workers(job)  # they import its model while this rank plans
        self._stop.wait_for(self._guard.acquire)
        self._checkpoints.sweep()
        run, work = self._stop.wait_for(lambda: _set_up(job, self._folder, self._checkpoints, self._world))
        if work:
            self._farm(job, run, work)
        elif not self._checkpoints.newest_is_sound:
            self._checkpoints.save(run)
        ending = Ending(COMPLETE)
        if self._coordinator and not run.ledger.complete:
            reason = self._coordinator.stop_reason
            ending = Ending(STOPPED, f"stopped by {reason} and saved; run the same command again to resume", reason)
            if run.plan.steps > _MOST_STEPS_TO_REPORT_ON_STOP:
                return ending
        ending.result = self._analysed(job, run)
        write_outputs(ending.result, self._folder, self._commission.collect if self._commission else lambda: None)
        return ending

    def _farm(self, job: Job, run: "StoredRun", work: Work) -> None:
        from .report.labels import describe_run
        from .report.progress import progress_display

        origin, total = time.monotonic() - run.seconds, run.ledger.total

        def save() -> None:
            self._guard.confirm()
            run.seconds = time.monotonic() - origin
            self._checkpoints.save(run)

        def save_last() -> None:
            try:
                if run.ledger.complete and self._world.size > 1:
                    self._analysed(job, run)  # first, so that the picture is drawn meanwhile
            finally:
                save()

        save()
        (self._folder / "summary.json").unlink(missing_ok=True)  # it may say "complete" of a run now extended
        _log.info("%s; %d steps each, on %d rank(s)", describe_run(run), run.plan.steps, self._world.size)
        self._world.tell_workers(run.plan)
        with progress_display(total, self._show_progress) as display:

            def show(done: float) -> None:
                self._guard.progress = done
                display(done)

            farm = job._tables.farm
            duties = Duties(save, save_last, show, farm.checkpoint_interval, farm.silence_limit)
            labourer = _labourer(job, lambda: work)
            self._coordinator = Coordinator(self._world, run.ledger, work.width, labourer, self._stop, duties)
            self._coordinator.run()


def _follow(world: World, stop: Stop) -> Ending:
    import_module("sam_hpc.calculation")  # while rank 0 sets up
    prepare_to_paint(world)
    if isinstance(job := world.receive(), Ending):
        return job
    model_module(job._system.model)
    if isinstance(plan := world.receive(), Ending):
        return plan
    labourer = _labourer(job, lambda: _work(job, plan))
    try:
        work_for_coordinator(world, labourer, stop, job._tables.farm.silence_limit)
    except RunError as error:
        return Ending(FAILED, f"rank {world.rank}: {error}", orderly=False)
    labourer.dismiss()
    while not isinstance(message := world.receive(), Ending):
        paint(world, message)
    return message


def execute(load_job: Callable[[], Job], folder: Path, world: World, stop: Stop, show_progress: bool = True) -> Ending:
    """Only rank 0 loads the job. The others learn how the run ended from `dismiss_workers`."""
    return _follow(world, stop) if world.rank else _Leader(folder, world, stop, show_progress).lead(load_job)


def dismiss_workers(world: World, ending: Ending) -> None:
    """Call after the last output: launchers kill the rest when one rank exits with a non-zero status."""
    if not ending.orderly:
        world.abort(ending.status)
    if not world.rank:
        world.tell_workers(replace(ending, result=None))
        world.flush()


def report_crash(world: World) -> NoReturn:
    """For an unexpected exception, which would leave the other ranks waiting."""
    print(f"sam-hpc: rank {world.rank} crashed:\n{traceback.format_exc()}", file=sys.stderr)
    world.abort(FAILED)
