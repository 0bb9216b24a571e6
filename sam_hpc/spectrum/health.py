"""How far a run's sums can be trusted."""

from dataclasses import dataclass

from ..plan import Plan
from ..units import CM1_PER_HARTREE
from .batches import Batches
from .grid import Grid, coarseness
from .reduction import CLEAR, DONE, ENERGY, ENERGY_DRIFT, ESCAPED, FADED, PHASE_LOST, SOUND

_FEWEST_EFFECTIVE = 30
_COARSE = 0.05  # resolution, in quanta
_DISCARDS = {
    ESCAPED: (
        "escaped",
        "left the well, through a hole or by dissociating; a lower sampling.spread wastes fewer",
    ),
    ENERGY_DRIFT: ("energy_drift", "did not conserve energy; raise propagation.substeps, or check the gradient"),
    PHASE_LOST: ("phase_lost", "lost the prefactor's phase; lower propagation.hessian_every or propagation.step"),
}


@dataclass(frozen=True)
class Health:
    done: int
    discarded: dict[str, int]
    effective_sample_size: float | None
    warnings: list[str]


def resolution_warnings(plan: Plan) -> list[str]:
    if coarseness(plan) <= _COARSE:
        return []
    return [
        f"the resolution is only {Grid.of(plan).resolution * CM1_PER_HARTREE:.3g} cm-1, and levels may be off by a "
        f"quarter of that; raise propagation.steps to {int(plan.steps * coarseness(plan) / _COARSE) + 1} or more"
    ]


def assess(plan: Plan, batches: Batches) -> Health:
    tally = batches.stack("tally", FADED + 1).sum(axis=0).astype(int).tolist()
    done = tally[DONE]
    warnings = [
        f"{tally[fate]} of {done} trajectories were discarded: they {cause}"
        for fate, (_, cause) in _DISCARDS.items()
        if tally[fate]
    ]
    if tally[FADED]:
        warnings.append(
            f"the mixed method is no longer reliable for {tally[FADED]} of {done} trajectories: A(t) grew until "
            'their intensity fell below 1e-4 of its start, which broadens peaks; use fewer steps, or "sam"'
        )
    effective = None
    if plan.monte_carlo:
        squares = batches.stack("area_squared", 1).sum()
        effective = float(batches.stack("area", 2)[:, 0].sum() ** 2 / squares) if squares else 0.0
        if done and effective < _FEWEST_EFFECTIVE:
            warnings.append(
                f"the effective sample size is only {effective:.1f}, so the error bars are not reliable; "
                "raise sampling.trajectories, or sample fewer modes"
            )
    else:
        lines = batches.stack("lines", (1, ENERGY + 1)).sum(axis=(0, 1))
        if unclear := int(lines[SOUND] - lines[CLEAR]):
            cure = 'sampling.kind = "monte-carlo"' if plan.probed else "method.remove_ghosts = true, or more steps"
            warnings.append(f"{unclear} of {done} trajectories gave no clear peak and are left out; try {cure}")
    warnings += resolution_warnings(plan)
    return Health(done, {name: tally[fate] for fate, (name, _) in _DISCARDS.items()}, effective, warnings)
