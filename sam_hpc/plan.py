"""A job resolved into numbers. It is made once, stored with the run, and shared by all ranks."""

from dataclasses import dataclass, fields

import numpy as np

BATCHES = 16  # independent parts of a run, whose scatter gives the error bars
NO_LADDER = -1


@dataclass(frozen=True)
class Plan:
    """Atomic units; modes and states count from 0. Momenta are in units of √ω, and widths of ω."""

    model: dict[str, np.ndarray]  # from Potential.prepare
    kind: str
    seed: int
    steps: int
    step: float
    integrator: str
    substeps: int
    stride: int  # steps that one step of the integrator spans
    hessian_every: int  # 0: at every kick
    sampled: np.ndarray  # the HK modes
    momenta: np.ndarray  # (F,) of the reference state
    own_momenta: np.ndarray  # (F,) True where a level's trajectory gives the reference its own momentum
    widths: np.ndarray
    parities: np.ndarray
    variances: np.ndarray  # of the Monte Carlo sample in each HK mode
    states: np.ndarray  # (states, F) quanta of the levels to assign
    excitations: np.ndarray  # (states,) estimated energies above the ground state
    ladder_mode: int  # the one mode in which the states differ, or NO_LADDER
    probed: bool  # levels are found by projection on harmonic states, not in the spectrum itself
    targets: np.ndarray  # the state that each trajectory of a replica measures
    parents: np.ndarray  # for spacings, the state that it measures from
    launch_momenta: np.ndarray  # (targets, F)

    @property
    def frequencies(self) -> np.ndarray:
        return self.model["frequencies"]

    @property
    def zero_point(self) -> float:
        return 0.5 * float(self.frequencies.sum())

    @property
    def monte_carlo(self) -> bool:
        return self.kind == "monte-carlo"

    def batch_of(self, number: int) -> int:
        return (number if self.monte_carlo else number // len(self.targets)) % BATCHES

    def to_arrays(self) -> dict[str, np.ndarray]:
        own = {field.name: np.asarray(getattr(self, field.name)) for field in fields(self) if field.name != "model"}
        return own | {f"model/{name}": array for name, array in self.model.items()}

    @classmethod
    def from_arrays(cls, arrays: dict[str, np.ndarray]) -> "Plan":
        model = {name.removeprefix("model/"): array for name, array in arrays.items() if name.startswith("model/")}
        own = {name: array if array.ndim else array.item() for name, array in arrays.items() if "/" not in name}
        return cls(model=model, **own)  # type: ignore[arg-type]
