"""Short names for runs and states."""

from typing import TYPE_CHECKING

from ..plan import NO_LADDER

if TYPE_CHECKING:
    from ..result import Result
    from ..store.run_file import StoredRun

_LONGEST_TUPLE = 8


def describe_run(run: "StoredRun") -> str:
    modes = len(run.plan.frequencies)
    return (
        f"{run.job['system']['model']}, {modes} mode{'s' * (modes > 1)}, {run.job['method']['name']}, {run.plan.kind}, "
        f"{run.ledger.done.count} of {run.ledger.total} trajectories"
    )


def state_label(result: "Result", quanta: tuple[int, ...]) -> str:
    plan = result._run.plan
    if plan.ladder_mode != NO_LADDER and not plan.probed:
        return f"v={sum(quanta)}"
    if len(quanta) <= _LONGEST_TUPLE:
        return "(" + " ".join(map(str, quanta)) + ")"
    terms = [f"{n if n > 1 else ''}ν{mode + 1}" for mode, n in zip(plan.sampled, quanta, strict=True) if n]
    return "+".join(terms) or "ground"
