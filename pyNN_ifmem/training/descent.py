"""What the models share in training: the optimiser, and the choice of who gets a synapse."""

import numpy as np

from .._util.arrays import Floats

BATCH, PORTION = 48, 256  # samples in one run of the chips, in training and in predicting


class Adam:
    """Adam (Kingma & Ba 2015) for one array, with a step that falls along a cosine."""

    def __init__(self, n_steps: int, rate: Floats | float, epsilon: float):
        self.n_steps, self.rate, self.epsilon = n_steps, rate, epsilon
        self.mean: Floats | float = 0.0
        self.square: Floats | float = 0.0
        self.taken = 0

    def change(self, gradient: Floats) -> Floats:
        """Take one step, and return what to subtract from the array."""
        pace = (1 + np.cos(np.pi * self.taken / self.n_steps)) / 2
        self.taken += 1
        self.mean = self.mean + 0.1 * (gradient - self.mean)
        self.square = self.square + 0.01 * (gradient**2 - self.square)
        size = np.sqrt(self.square / (1 - 0.99**self.taken)) + self.epsilon
        return np.asarray(pace * self.rate * self.mean / (1 - 0.9**self.taken) / size)


def signed_bounds(weights: Floats, n_excitatory: int, n_inhibitory: int) -> tuple[Floats, Floats]:
    """Return the lowest and highest value of each weight, by input and neuron.

    A neuron's synapses go to the inputs that ask for that sign most. The others are bound by 0.
    """
    rank = weights.argsort(axis=0).argsort(axis=0)
    lowest = np.where(rank < n_inhibitory, -np.inf, 0.0)
    return lowest, np.where(rank >= len(rank) - n_excitatory, np.inf, 0.0)
