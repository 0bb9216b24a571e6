"""The initial conditions and the weight of each numbered trajectory."""

from typing import NamedTuple

import numpy as np

from ..plan import BATCHES, Plan
from .halton import Halton, random_bits


class Start(NamedTuple):
    x: np.ndarray
    y: np.ndarray
    reference_momenta: np.ndarray
    log_weight: float  # of 1 / ((2π)^F_hk · sampling density)


def sample_variances(momenta: np.ndarray, widths: np.ndarray) -> np.ndarray:
    """The variance of x and y in each sampled mode; the ground state's Husimi function has 1.

    The time-averaged integrand depends on the actions, hardly on the angles, so the sample is centred
    on the minimum and matches the integrand's mean action. Centred on the reference state, it would
    give the far side of each orbit huge weights, and one trajectory could make a false peak. With few
    modes it is widened further, which reaches the higher levels at little cost.
    """
    return 0.5 * (1 + np.maximum(widths, 1 / widths) + momenta**2) + max(0.1, 1.5 / len(momenta) ** 2)


class Starts:
    def __init__(self, plan: Plan) -> None:
        self._plan = plan
        self._sequences: dict[int, Halton] = {}

    def __call__(self, number: int) -> Start:
        return self._monte_carlo(number) if self._plan.monte_carlo else self._level(number)

    def _monte_carlo(self, number: int) -> Start:
        plan = self._plan
        index, batch = divmod(number, BATCHES)
        if batch not in self._sequences:
            self._sequences[batch] = Halton(2 * len(plan.sampled), plan.seed, batch)
        # The actions matter most, so they take the sequence's first and most even dimensions.
        tails, turns = self._sequences[batch].point(index).reshape(2, -1)
        scaled_actions = -np.log(tails)
        radii = np.sqrt(2 * plan.variances * scaled_actions)
        x, y = np.zeros(len(plan.momenta)), plan.momenta.copy()
        x[plan.sampled], y[plan.sampled] = (radii * np.cos(2 * np.pi * turns), radii * np.sin(2 * np.pi * turns))
        return Start(x, y, plan.momenta, float(np.sum(scaled_actions + np.log(plan.variances))))

    def _level(self, number: int) -> Start:
        """Replica 0 has every momentum positive, as in the paper. Later ones draw the bath's signs."""
        plan = self._plan
        replica, target = divmod(number, len(plan.targets))
        signs = np.ones(len(plan.momenta))
        if replica:
            signs -= 2 * (random_bits(plan.seed, replica, len(signs)) % 2)
            signs[max(plan.ladder_mode, 0)] = 1
        y = signs * plan.launch_momenta[target]
        return Start(np.zeros(len(y)), y, np.where(plan.own_momenta, y, signs * plan.momenta), 0.0)
