"""Leaky neurons in coarse steps, whose gradients through time stand in for the chip's.

Voltages are shares of the way from reset to threshold. With z the spikes, each step is

    i[t] = synapse_decay i[t-1] + the weighted spikes that arrive
    v[t] = max(floor, membrane_decay v[t-1] (1 - z[t-1]) + (i[t] + bias) (1 - deafness z[t-1]))

A spike's derivative is a smooth surrogate (Neftci et al. 2019). With the chip in the loop, z is
measured, and only v and the backward pass are the model's (Cramer et al. 2022).
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.special import softmax

from .._util.arrays import Array, Floats, Ints
from .descent import Adam

SHARPNESS = 0.4  # logits for each spike of an output
SURROGATE_HEIGHT, SURROGATE_SLOPE = 0.4, 3.0  # a higher one makes gradients explode in the loops
BUSIEST, RESTRAINT = 0.25, 0.01  # spikes a step; and the cost of each spike beyond that
REVIVAL = 0.02  # the reward for a spike of a neuron that is nearly silent in the whole batch
USUAL_SAMPLES = 0.85  # the share of a batch whose gradients are not scaled down


class Batch(NamedTuple):
    """Samples of one length, as the model takes them."""

    inputs: Array  # spike counts by time, sample and input
    within: Array  # by time and sample, with a third axis of one: 0 where a sample has ended

    @classmethod
    def of(cls, samples: list[Ints]) -> "Batch":
        """Return the samples padded to the longest."""
        shape = max(map(len, samples)), len(samples)
        inputs = np.zeros((*shape, samples[0].shape[1]), np.float32)
        within = np.zeros((*shape, 1), np.float32)
        for k, sample in enumerate(samples):
            inputs[: len(sample), k] = sample
            within[: len(sample), k] = 1.0
        return cls(inputs, within)


class Dynamics(NamedTuple):
    """The constants of the equations above, each with a value for every neuron."""

    synapse_decay: Floats
    membrane_decay: Floats
    deafness: Floats  # the share of the step after a spike that is refractory
    floor: Floats  # the lower rail
    bias: Floats


@dataclass
class SpikeModel:
    """A network of any wiring. A row of its weights carries one cell's spikes after one lag."""

    weights: Floats  # by row and neuron
    lowest: Floats  # of each weight; 0 where it has no inhibitory synapse
    highest: Floats
    sources: Ints  # each row's cell, counted through the inputs and then the neurons
    lags: Ints  # each row's delay in steps
    n_inputs: int
    outputs: Ints  # the neuron of each class
    dynamics: Dynamics
    depth: int = 1  # the most neurons that a spike passes through within one step

    def _matrices(self) -> tuple[dict[int, Array], dict[int, Array]]:
        """Return the weights from the inputs and those from the neurons, for each lag in use."""
        n_neurons = self.weights.shape[1]
        forward, recurrent = {}, {}
        for lag in np.unique(self.lags).tolist():
            rows = self.lags == lag
            matrix = np.zeros((self.n_inputs + n_neurons, n_neurons), np.float32)
            np.add.at(matrix, self.sources[rows], self.weights[rows].astype(np.float32))
            if (self.sources[rows] < self.n_inputs).any():
                forward[lag] = matrix[: self.n_inputs]
            if (self.sources[rows] >= self.n_inputs).any():
                recurrent[lag] = matrix[self.n_inputs :]
        return forward, recurrent

    def run(self, batch: Batch, measured: Array | None = None) -> tuple[Array, Array]:
        """Return the voltages and spikes by time, sample and neuron.

        `measured` spikes replace the model's own. Without them, a lag from a neuron cannot be 0.
        """
        synapse_decay, membrane_decay, deafness, floor, bias = np.array(self.dynamics, np.float32)
        forward, recurrent = self._matrices()
        n_steps = len(batch.inputs)
        arriving = np.zeros((*batch.inputs.shape[:2], bias.size), np.float32)
        for lag, matrix in forward.items():
            arriving[lag:] += batch.inputs[: max(n_steps - lag, 0)] @ matrix
        voltages = np.empty_like(arriving)
        spikes = np.zeros_like(arriving) if measured is None else measured
        current, v, fired = np.zeros((3, *arriving.shape[1:]), np.float32)
        for t in range(n_steps):
            current = synapse_decay * current + arriving[t]
            for lag, matrix in recurrent.items():
                if lag <= t:
                    current += spikes[t - lag] @ matrix
            v = membrane_decay * v * (1 - fired) + (current + bias) * (1 - deafness * fired)
            voltages[t] = v = np.maximum(v, floor)
            if measured is None:
                spikes[t] = v > 1
            fired = np.minimum(spikes[t], 1)
        return voltages, spikes * batch.within

    def current_gradients(self, voltages: Array, spikes: Array, by_spike: Array) -> Array:
        """Carry the loss's derivative by each spike back in time, to that by each arriving one."""
        synapse_decay, membrane_decay, deafness, floor, _ = np.array(self.dynamics, np.float32)
        backward = {lag: matrix.T.copy() for lag, matrix in self._matrices()[1].items()}
        at_once = backward.pop(0, None)
        slopes = SURROGATE_HEIGHT / (1 + SURROGATE_SLOPE * abs(voltages - 1)) ** 2
        kept = membrane_decay * ((spikes == 0) & (voltages > floor))
        heard = np.ones_like(voltages)
        heard[1:] -= deafness * (spikes[:-1] > 0)
        found = np.empty_like(voltages)
        by_current, by_voltage = np.zeros((2, *voltages.shape[1:]), np.float32)
        for t in reversed(range(len(voltages))):
            later = by_spike[t]
            for lag, matrix in backward.items():
                if t + lag < len(found):
                    later = later + found[t + lag] @ matrix
            direct = slopes[t] * later + kept[t] * by_voltage
            carried = synapse_decay * by_current
            by_voltage, by_current = direct, carried + heard[t] * direct
            if at_once is not None:
                for _ in range(self.depth - 1):
                    by_voltage = direct + slopes[t] * (by_current @ at_once)
                    by_current = carried + heard[t] * by_voltage
            found[t] = by_current
        return found

    def gradient(
        self, batch: Batch, labels: Ints, measured: Array | None = None
    ) -> tuple[float, Floats]:
        """Return the cross-entropy of the outputs' counts, and the direction in which it rises."""
        voltages, spikes = self.run(batch, measured)
        counts = spikes.sum(axis=0)
        chances = probabilities(counts[:, self.outputs])
        right = np.eye(self.outputs.size)[labels]
        by_count = RESTRAINT * np.maximum(counts - BUSIEST * batch.within.sum(axis=0), 0)
        by_count -= REVIVAL * (counts.mean(axis=0) < 0.5)
        by_count[:, self.outputs] += chances - right
        by_current = self.current_gradients(voltages, spikes, by_count * batch.within)
        # A few samples' gradients explode in the recurrent loops, and would drown the others.
        sizes = np.sqrt(np.einsum("tsn,tsn->s", by_current, by_current, dtype=float))
        limits = np.maximum(sizes, np.quantile(sizes, USUAL_SAMPLES) + 1e-9)
        by_current /= limits[:, None].astype(np.float32)
        activity = np.concatenate([batch.inputs, spikes], axis=2)
        gradient = np.zeros_like(self.weights)
        for lag in np.unique(self.lags[self.lags < len(activity)]):
            sent = activity[: len(activity) - lag].reshape(-1, activity.shape[2])
            by_cell = sent.T @ by_current[lag:].reshape(len(sent), -1)
            gradient[self.lags == lag] = by_cell[self.sources[self.lags == lag]]
        gradient *= self.lowest < self.highest
        loss = -np.log((chances * right).sum(axis=1) + 1e-12).mean()
        return float(loss), gradient / (np.linalg.norm(gradient) + 1e-9)

    def optimiser(self, n_steps: int, rate: float) -> Adam:
        """Return an optimiser whose first steps are this share of each weight's bound."""
        return Adam(n_steps, rate * np.maximum(self.highest, -self.lowest), epsilon=1e-8)

    def descend(self, adam: Adam, gradient: Floats) -> None:
        """Take one step against the gradient, within the weights' bounds."""
        self.weights = (self.weights - adam.change(gradient)).clip(self.lowest, self.highest)


def probabilities(counts: Array) -> Floats:
    """Return the probability of each class, given the outputs' spike counts by sample."""
    return np.asarray(softmax(SHARPNESS * counts.astype(float), axis=1))
