"""Independent answers: the paper's formulas taken literally, and exact diagonalisations."""

from itertools import product

import numpy as np
from scipy.integrate import solve_ivp
from scipy.linalg import eigh

from sam_hpc.potentials.base import HESSIAN, LaneSurface


def rest_of(surface):
    """W, its gradient and its dense Hessian as one plain function of x."""
    point, size = surface.point, len(surface.point.x)

    def evaluate(x):
        point.x.T[...] = x
        surface.evaluate(HESSIAN)
        if not isinstance(surface, LaneSurface):
            hessian = np.zeros((size, size))
            for block, values in zip(surface.blocks, point.hessian, strict=True):
                hessian[np.ix_(block, block)] = values[: len(block), : len(block)]
            return point.energy[0], point.gradient.copy(), hessian
        hessian = point.hessian[..., 0].copy()
        if surface.direction is not None:
            hessian = hessian[0, 0] * np.outer(surface.direction, surface.direction)
        return point.energy[0, 0], point.gradient[:, 0].copy(), hessian

    return evaluate


def classical(rest, frequencies, x, y, times):
    """Mass-scaled q and p, the action and the monodromy matrix [[qq, qp], [pq, pp]], from an ODE solver."""
    size, root = len(x), np.sqrt(frequencies)

    def rates(_, state):
        q, p, monodromy = state[:size], state[size : 2 * size], state[2 * size + 1 :].reshape(2 * size, -1)
        energy, gradient, hessian = rest(q * root)
        hessian = hessian * np.outer(root, root) + np.diag(frequencies**2)
        lagrangian = 0.5 * p @ p - 0.5 * frequencies**2 @ q**2 - energy
        tangent = np.vstack([monodromy[size:], -hessian @ monodromy[:size]])
        return np.concatenate([p, -(frequencies**2) * q - gradient * root, [lagrangian], tangent.ravel()])

    start = np.concatenate([x / root, y * root, [0], np.eye(2 * size).ravel()])
    states = solve_ivp(rates, (0, times[-1]), start, "DOP853", times, rtol=1e-10, atol=1e-12).y.T
    monodromies = states[:, 2 * size + 1 :].reshape(len(times), 2 * size, 2 * size)
    return states[:, :size], states[:, size : 2 * size], states[:, 2 * size], monodromies


def prefactor_phase(monodromies, gamma, frequencies, times):
    size, root = len(gamma), np.sqrt(gamma)
    qq, qp = monodromies[:, :size, :size], monodromies[:, :size, size:]
    pq, pp = monodromies[:, size:, :size], monodromies[:, size:, size:]
    ratio, both = np.outer(root, 1 / root), np.outer(root, root)
    signs = np.linalg.slogdet(ratio * qq + pp / ratio - 1j * both * qp + 1j * pq / both).sign
    harmonic = frequencies.sum() * times
    return 0.5 * (np.unwrap(np.angle(signs * np.exp(1j * harmonic))) - harmonic)


def _overlaps(q, p, momenta, gamma):
    return np.exp(-gamma * q**2 / 4 - (p - momenta) ** 2 / (4 * gamma) - 0.5j * (p + momenta) * q)


def _thawed(q, p, momenta, gamma, monodromy, bath):
    """det(A + A*)^(−1/4)·exp(bᵀ(A + A*)⁻¹b/4), over the harmonic value 2^(F_tg/2)."""
    size = len(q)
    columns = monodromy[:, np.concatenate([size + bath, bath])]
    mq, mp, g = columns[:size], columns[size:], gamma[:, None]
    a = (mq.T @ (g * mq) + mp.T @ (mp / g)) / 4
    b = -0.5 * q @ (g * mq + 1j * mp) - 0.5 * (p - momenta) @ (mp / g - 1j * mq)
    return np.linalg.det(2 * a) ** -0.25 * np.exp(b @ np.linalg.solve(2 * a, b) / 4) / 2 ** (len(bath) / 2)


def amplitudes(method, plan, rest, start, remove_ghosts=False):
    """The integrand of the paper's time integral, times the root of the weight and e^(iE₀t)."""
    frequencies, times = plan.frequencies, np.arange(plan.steps) * plan.step
    q, p, action, monodromies = classical(rest, frequencies, start.x, start.y, times)
    gamma, bath = plan.widths * frequencies, np.setdiff1d(np.arange(len(frequencies)), plan.sampled)
    phase = action + prefactor_phase(monodromies, gamma, frequencies, times) + plan.zero_point * times
    if remove_ghosts:
        phase -= 0.5 * np.sum((p * q)[:, bath], axis=1)
    total = 0
    for signs in product(*[(1, -1) if parity else (1,) for parity in plan.parities]):
        momenta = np.array(signs) * start.reference_momenta * np.sqrt(frequencies)
        term = np.prod(_overlaps(q, p, momenta, gamma)[:, plan.sampled if method == "sam" else slice(None)], axis=1)
        if method == "mixed":
            term *= [_thawed(q[n], p[n], momenta, gamma, monodromies[n], bath) for n in range(plan.steps)]
        total = total + np.prod(plan.parities[np.array(signs) < 0]) * term
    return total * np.exp(1j * phase + 0.5 * start.log_weight)


def grid_levels(potential, grid, mass=1.0, vectors=False):
    """Colbert and Miller's sinc basis on an even grid."""
    gaps = np.subtract.outer(np.arange(len(grid)), np.arange(len(grid)))
    kinetic = np.where(gaps, 2.0 / np.maximum(gaps**2, 1), np.pi**2 / 3) * (-1.0) ** gaps
    return eigh(kinetic / (2 * mass * (grid[1] - grid[0]) ** 2) + np.diag(potential), eigvals_only=not vectors)


def morse_bath_levels(count, bath_modes=4, depth=0.057, alpha=0.983, mass=1.165e5, quanta=4):
    """The system's levels, in a basis of Morse states times bath states with up to `quanta` in all."""
    omega = alpha * np.sqrt(2 * depth / mass)
    covered = 1 - np.exp(-1.0)
    bath = -0.2 * omega * np.log(1 - np.arange(1, bath_modes + 1) * covered / bath_modes)
    couplings = bath * np.sqrt(2 * (0.2 * mass * omega) * (0.2 * omega) * covered / (np.pi * bath_modes))
    s = np.linspace(-0.7, 1.1, 120)
    curve = depth * (1 - np.exp(-alpha * s)) ** 2 + 0.5 * np.sum(couplings**2 / bath**2) * s**2
    levels, states = grid_levels(curve, s, mass, vectors=True)
    levels, states = levels[: count + 6], states[:, : count + 6]
    basis = np.array([n for n in product(range(quanta + 1), repeat=bath_modes) if sum(n) <= quanta])
    steps = basis[:, None] - basis
    neighbours = np.abs(steps).sum(axis=2) == 1
    force = neighbours * (np.abs(steps) * np.sqrt(np.maximum(basis[:, None], basis) / (2 * bath)) @ couplings)
    hamiltonian = np.diag(np.add.outer(levels, (basis + 0.5) @ bath).ravel()) + np.kron(states.T * s @ states, force)
    values, vectors = eigh(hamiltonian)
    return np.array([values[np.argmax(vectors[v * len(basis)] ** 2)] for v in range(count)])
