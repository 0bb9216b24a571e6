"""Running a job from Python."""

import os
from pathlib import Path

from .errors import InputError, RunError
from .farm.stop import Stop
from .farm.world import join_world
from .job.job import Job
from .result import Result
from .runner import BAD_INPUT, COMPLETE, STOPPED, dismiss_workers, execute, report_crash


def run(
    job: Job | str | os.PathLike[str],
    folder: str | os.PathLike[str],
    *,
    walltime: float | None = None,
    progress: bool = True,
) -> Result:
    """Run a job, or a job file, into `folder`, or resume what the folder holds.

    After `walltime` seconds, or on USR1 or TERM, the run is saved and the result is not `complete`.
    Ctrl-C saves and then raises KeyboardInterrupt. Under an MPI launcher every rank must call this.
    Raises InputError for bad input and RunError for other failures.
    """
    stop, world = Stop(), join_world()
    stop.walltime = walltime
    stop.listen()
    try:
        ending = execute(lambda: job if isinstance(job, Job) else Job.load(job), Path(folder), world, stop, progress)
    except Exception:
        if world.size == 1:
            raise
        report_crash(world)
    finally:
        stop.stop_listening()
    dismiss_workers(world, ending)
    if ending.status == STOPPED and stop.reason == "SIGINT":
        raise KeyboardInterrupt(ending.message)
    if ending.status == BAD_INPUT:
        raise InputError(ending.message)
    if ending.status == COMPLETE or (ending.status == STOPPED and Path(folder, "run.h5").exists()):
        return ending.result or Result.open(folder)
    raise RunError(ending.message)
