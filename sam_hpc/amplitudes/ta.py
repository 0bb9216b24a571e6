"""TA-SCIVR in the separable approximation of Kaledin and Miller: every mode is sampled."""

from ..native.kernel import Pointer, kernel
from .base import Method, Tables, separable_amplitude


@kernel
def _ta_amplitudes(pointer: Pointer[Tables], groups: int) -> None:
    t = pointer[0]
    for group in range(groups):
        t.values[group] = separable_amplitude(t, t.record[group], 0.0)


METHOD = Method(_ta_amplitudes, samples_every_mode=True)
