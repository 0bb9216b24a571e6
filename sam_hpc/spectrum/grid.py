"""The energy grid and the transform onto it.

A signal of N steps is padded to 2N. That fixes its power spectrum at every finer resolution, so sums
stay small and peaks are refined once, at the end.
"""

from dataclasses import dataclass

import numpy as np

from ..plan import Plan


@dataclass(frozen=True)
class Grid:
    """One period of the sampled spectrum, an eighth of it below the harmonic zero point."""

    steps: int
    step: float
    zero_point: float

    @classmethod
    def of(cls, plan: Plan) -> "Grid":
        return cls(plan.steps, plan.step, plan.zero_point)

    @property
    def size(self) -> int:
        return 2 * self.steps

    @property
    def spacing(self) -> float:
        """Half the Fourier resolution."""
        return np.pi / (self.steps * self.step)

    @property
    def origin(self) -> int:
        """The zero point's bin."""
        return self.size // 8

    @property
    def highest_excitation(self) -> float:
        return (self.size - 1 - self.origin) * self.spacing

    def energy(self, position: np.ndarray | float) -> np.ndarray:
        return self.zero_point + (np.asarray(position) - self.origin) * self.spacing

    def position(self, excitation: float) -> float:
        """The bin of an energy measured from the harmonic zero point."""
        return self.origin + excitation / self.spacing


class PowerSpectrum:
    """|∫ signal·e^(iEt) dt|² / 2πT on a grid. Its buffers are reused: fresh pages cost as much as the FFT."""

    def __init__(self, grid: Grid) -> None:
        self._grid = grid
        self._padded = np.zeros(grid.size, complex)
        self._transform = np.empty(grid.size, complex)
        self._power = np.empty(grid.size)

    def __call__(self, signal: np.ndarray) -> np.ndarray:
        """The result is valid until the next call."""
        grid, power = self._grid, self._power
        np.multiply(signal, np.sqrt(grid.step / (2 * np.pi * grid.steps)), out=self._padded[: grid.steps])
        parts = np.fft.ifft(self._padded, norm="forward", out=self._transform).view(float)
        np.square(parts, out=parts)
        wrap = 2 * (grid.size - grid.origin)
        np.add(parts[wrap::2], parts[wrap + 1 :: 2], out=power[: grid.origin])
        np.add(parts[:wrap:2], parts[1:wrap:2], out=power[grid.origin :])
        return power
