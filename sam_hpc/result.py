"""A run's spectrum, peaks and levels, finished or not."""

import io
import os
from dataclasses import asdict
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from .errors import InputError
from .spectrum.analysis import analyse
from .spectrum.grid import Grid
from .spectrum.levels import BirgeSponer, Level
from .spectrum.peaks import Peak
from .store.checkpoints import Checkpoints
from .store.run_file import StoredRun
from .units import CM1_PER_HARTREE

if TYPE_CHECKING:
    from matplotlib.axes import Axes


def stored_run(folder: Path) -> StoredRun:
    if run := Checkpoints(folder).load():
        return run
    raise InputError(f"{folder}: holds no run.h5; give the folder that `sam-hpc run -o` wrote to")


class Result:
    """Made by `run` and `Result.open`. Energies are in cm⁻¹ above the potential's minimum."""

    def __init__(self, _run: StoredRun, _folder: Path) -> None:
        self._run = _run
        self._analysis = analysis = analyse(_run.plan, _run.ledger.sums)
        self.folder: Path = _folder
        self.complete: bool = _run.ledger.complete
        self.energy_cm1: np.ndarray = analysis.energy
        self.intensity: np.ndarray = analysis.intensity
        self.standard_error: np.ndarray = analysis.standard_error
        self.harmonic_frequencies_cm1: np.ndarray = _run.plan.frequencies * CM1_PER_HARTREE
        self.peaks: list[Peak] = analysis.peaks
        self.levels: list[Level] = analysis.levels
        self.birge_sponer: BirgeSponer | None = analysis.birge_sponer
        self.warnings: list[str] = analysis.health.warnings

    @classmethod
    def open(cls, folder: str | os.PathLike[str]) -> "Result":
        """Read the newest sound checkpoint in an output folder, also while its run goes on."""
        return cls(stored_run(Path(folder)), Path(folder))

    def summary(self) -> dict[str, Any]:
        """The contents of summary.json."""
        run, plan, health = self._run, self._run.plan, self._analysis.health
        summary = {
            "complete": self.complete,
            "trajectories": {
                "total": run.ledger.total,
                "done": health.done,
                "discarded": sum(health.discarded.values()),
            },
            "discarded_because": health.discarded,
            "effective_sample_size": health.effective_sample_size,
            "warnings": self.warnings,
            "resolution_cm1": Grid.of(plan).resolution * CM1_PER_HARTREE,
            "integrator": plan.integrator,
            "substeps": plan.substeps,
            "stride": plan.stride,
            "hessian_every": plan.hessian_every or "kick",
            "harmonic_frequencies_cm1": self.harmonic_frequencies_cm1.tolist(),
            "mode_symmetries": plan.model["labels"].tolist() if "labels" in plan.model else None,
            "hk_modes": (plan.sampled + 1).tolist(),
            "levels_measured_from": "ground state" if len(plan.parents) else "minimum",
            "levels": [asdict(level) | {"quanta": list(level.quanta)} for level in self.levels],
            "birge_sponer": asdict(self.birge_sponer) if self.birge_sponer else None,
            "peaks": [asdict(peak) for peak in self.peaks],
            "job": run.job,
        }
        return {key: value for key, value in summary.items() if value is not None or key == "effective_sample_size"}

    def plot(self, axes: "Axes | None" = None) -> "Axes":
        """Draw the spectrum with its levels on `axes`, or on a new pyplot figure."""
        from .report.plots import draw_result

        if axes is None:
            import matplotlib.pyplot as plt

            axes = plt.subplots(figsize=(9, 4))[1]
        draw_result(axes, self, logarithmic=False)
        return axes

    def __str__(self) -> str:
        from rich.console import Console

        from .report.tables import print_result

        text = io.StringIO()
        print_result(Console(file=text, width=110, force_jupyter=False), self)
        return text.getvalue()

    def __repr__(self) -> str:
        return f"Result.open({str(self.folder)!r})"

    def _repr_png_(self) -> bytes:
        from .report.plots import result_picture

        return result_picture(self)
