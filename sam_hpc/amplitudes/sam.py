"""SAM-TA-SCIVR (Buchholz, Grossmann and Ceotto): the bath enters through the action and the prefactor alone."""

from ..native.kernel import Pointer, kernel
from ..native.lanes import like
from .base import Method, Tables, coordinates, separable_amplitude


@kernel
def _sam_amplitudes(pointer: Pointer[Tables], groups: int) -> None:
    t = pointer[0]
    for group in range(groups):
        row = t.record[group]
        # No overlap cancels the bath's ½x·y in the action. That term alone makes the ghost peaks.
        ghost_phase = like(row[0], 0.0)
        for k in range(t.size if t.remove_ghosts else t.sampled_count, t.size):
            x, y = coordinates(t, row, t.modes[k])
            ghost_phase += 0.5 * x * y
        t.values[group] = separable_amplitude(t, row, ghost_phase)


METHOD = Method(_sam_amplitudes)
