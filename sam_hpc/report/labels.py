"""Short names for runs and states."""

from typing import TYPE_CHECKING

from ..plan import NO_LADDER

if TYPE_CHECKING:
    from ..result import Result
    from ..store.run_file import StoredRun

_LONGEST_TUPLE, _LONGEST_BRIEF_TUPLE = 8, 3


def describe_run(run: "StoredRun") -> str:
    modes = len(run.plan.frequencies)
    return (
        f"{run.job['system']['model']}, {modes} mode{'s' * (modes > 1)}, {run.job['method']['name']}, {run.plan.kind}, "
        f"{run.ledger.done.count} of {run.ledger.total} trajectories"
    )


def state_label(result: "Result", quanta: tuple[int, ...], brief: bool = False) -> str:
    plan = result._run.plan
    if plan.ladder_mode != NO_LADDER and not plan.probed:
        return f"v={sum(quanta)}"
    if len(quanta) <= (_LONGEST_BRIEF_TUPLE if brief else _LONGEST_TUPLE):
        return "(" + " ".join(map(str, quanta)) + ")"
    terms = [f"{n if n > 1 else ''}ν{mode + 1}" for mode, n in zip(plan.sampled, quanta, strict=True) if n]
    return "+".join(terms) or "ground"
