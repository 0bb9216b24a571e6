"""The prefactor's phase from the Riccati form of the stability matrix, in SIMD lanes.

With tangent columns X and Y, α = (X + iY)/2 and β = (X − iY)/2, the prefactor is √det α. The matrix
B = βα⁻¹ is symmetric with norm below one, so it neither overflows nor loses rank. A drift turns
B_ij by e^(i(ω_i + ω_j)t). A kick of length h with Hessian K multiplies α by D = 1 − (ih/2)·K·(1 + B).
D is near the unit matrix, so it needs no pivoting, and its argument needs no unwrapping.

Only the lower triangle of B is kept.
"""

from typing import Any, NamedTuple

import numpy as np

from ..native.elementary import angle
from ..native.kernel import inline
from ..native.lanes import LANES, Value, complex_of, like
from ..native.views import Complex3, ComplexLanes1, ComplexLanes2, Int1, Real1, aligned, zeros


class Widths(NamedTuple):
    """The modes whose coherent states have a width γ other than ω."""

    size: int
    modes: Int1
    skews: Real1  # (γ − ω)/(γ + ω)


def new_widths(widths: np.ndarray) -> Widths:
    modes = np.flatnonzero(widths != 1)
    return Widths(len(modes), aligned(modes, np.int64), aligned(((widths - 1) / (widths + 1))[modes]))


class Riccati(NamedTuple):
    size: int
    matrix: ComplexLanes2  # B
    turns: Complex3  # (STAGES, F, F), for the drift before each kick
    column: ComplexLanes1
    factor: ComplexLanes2
    solution: ComplexLanes2


def new_riccati(drift_turns: np.ndarray, scratch_size: int) -> Riccati:
    """B rests just after a step's last kick, so the first drift also takes the last one's turn."""
    size = drift_turns.shape[1]
    turns = np.array([drift_turns[0] * drift_turns[-1], *drift_turns[1:-1]])
    scratch = (zeros(scratch_size, scratch_size, 2, LANES) for _ in range(2))
    pairs = aligned(turns[:, :, None] * turns[:, None, :], np.complex128)
    return Riccati(size, zeros(size, size, 2, LANES), pairs, zeros(size, 2, LANES), *scratch)


@inline
def turn(r: Riccati, stage: int) -> None:
    for i in range(r.size):
        for j in range(i + 1):
            r.matrix[i, j] *= r.turns[stage, i, j]


@inline
def kick_along(r: Riccati, direction: Any, impulse: Value) -> Value:
    """A kick by h·K = impulse·u·uᵀ, in F² operations (Sherman-Morrison). Returns det D."""
    w = r.column  # (1 + B)·u
    for i in range(r.size):
        row, along = r.matrix[i], direction[i]
        total = (row[i] + 1.0) * along
        for j in range(i):
            entry = row[j]
            total += entry * direction[j]
            w[j] += entry * along
        w[i] = total
    projection = w[0] * direction[0]
    for i in range(1, r.size):
        projection += w[i] * direction[i]
    half = 0.5 * impulse
    determinant = complex_of(1.0 + half * projection.imag, 0.0 - half * projection.real)
    gain = complex_of(0.0, half) / determinant
    for i in range(r.size):
        row, scaled = r.matrix[i], gain * w[i]
        for j in range(i + 1):
            row[j] += scaled * w[j]
    return determinant


@inline
def _factorise(size: int, a: Any) -> Value:
    """LU in place without pivoting, with reciprocals on the diagonal. Returns the determinant."""
    determinant = like(a[0, 0], 1.0)
    for k in range(size):
        determinant *= a[k, k]
        a[k, k] = 1.0 / a[k, k]
        for i in range(k + 1, size):
            ratio = a[i, k] * a[k, k]
            a[i, k] = ratio
            for j in range(k + 1, size):
                a[i, j] -= ratio * a[k, j]
    return determinant


@inline
def kick_dense(r: Riccati, hessian: Any, duration: float) -> Value:
    """A kick by any Hessian: 1 + B becomes D⁻ᵀ(1 + B). Returns det D."""
    size, n, d = r.size, r.solution, r.factor
    for i in range(size):
        for j in range(i):
            n[i, j] = n[j, i] = r.matrix[i, j]
        n[i, i] = r.matrix[i, i] + 1.0
    for i in range(size):
        for j in range(size):
            total = n[i, 0] * hessian[j, 0]
            for k in range(1, size):
                total += n[i, k] * hessian[j, k]
            d[i, j] = complex_of(0.5 * duration * total.imag, -0.5 * duration * total.real)
        d[i, i] += 1.0
    determinant = _factorise(size, d)
    for j in range(size):
        column = n[j]
        for i in range(1, size):
            total = column[i]
            for k in range(i):
                total -= d[i, k] * column[k]
            column[i] = total
        for i in range(size - 1, j - 1, -1):
            total = column[i]
            for k in range(i + 1, size):
                total -= d[i, k] * column[k]
            column[i] = r.matrix[i, j] = total * d[i, i]
        r.matrix[j, j] -= 1.0
    return determinant


@inline
def width_phase(widths: Widths, skewed: Any) -> Value:
    """½ arg det(1 + τB), the prefactor's extra phase for widths other than ω.

    `skewed` holds B among those modes, and is overwritten. As |τB| < 1, every pivot has a positive
    real part, so the pivots' arguments add up without unwrapping.
    """
    for i in range(widths.size):
        for j in range(widths.size):
            skewed[i, j] *= widths.skews[i]
        skewed[i, i] += 1.0
    _factorise(widths.size, skewed)
    phase = angle(skewed[0, 0])
    for i in range(1, widths.size):
        phase += angle(skewed[i, i])
    return -0.5 * phase
