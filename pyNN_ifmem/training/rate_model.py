"""A network of rectified units, whose gradients stand in for the chip's.

With the chip in the loop, the activities are measured and only the backward pass is the model's
(Schmitt et al. 2017). It is a few lines, so no library for gradients is used.
"""

from dataclasses import dataclass
from itertools import pairwise

import numpy as np
from scipy.special import softmax

from .._util.arrays import Bools, Floats, Ints
from .descent import Adam, signed_bounds

SHALLOW_SHARPNESS, DEEP_SHARPNESS = 8.0, 16.0  # without and with hidden layers
BUSIEST = 2.0  # activity above which a neuron is held back, since the chip's saturate
SILENT_SLOPE = 0.05  # of a hidden unit that did not fire, so that it can come back


@dataclass
class RateLayer:
    """A layer that gives max(0, (x - centre) @ weights + bias). Centring only helps the descent."""

    weights: Floats
    bias: Floats
    centre: Floats
    lowest: Floats | float = -np.inf  # of each weight; 0 where it has no inhibitory synapse
    highest: Floats | float = np.inf

    @property
    def offset(self) -> Floats:
        return self.bias - self.centre @ self.weights

    def restrict(self, n_excitatory: int, n_inhibitory: int) -> None:
        """Give each neuron's synapses to the inputs that ask for that sign most."""
        self.lowest, self.highest = signed_bounds(self.weights, n_excitatory, n_inhibitory)
        self.limit(np.inf)

    def limit(self, peak: float) -> None:
        """Keep the magnitude of every weight within `peak`, now and in training."""
        self.lowest, self.highest = np.maximum(self.lowest, -peak), np.minimum(self.highest, peak)
        self.weights = self.weights.clip(self.lowest, self.highest)

    def synapses(self) -> tuple[Bools, Bools]:
        """Return which inputs have an excitatory synapse, and which an inhibitory one."""
        return np.asarray(self.highest) > 0, np.asarray(self.lowest) < 0


def __getattr__(name: str) -> type[RateLayer]:
    """Find RateLayer under the name by which earlier pickled classifiers know it."""
    if name == "Layer":
        return RateLayer
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")


def new_layers(x: Floats, sizes: list[int], rng: np.random.Generator) -> list[RateLayer]:
    """Return layers of these sizes with random weights, centred on the samples `x`."""
    layers: list[RateLayer] = []
    for n_in, n_out in pairwise([x.shape[1], *sizes]):
        is_last = len(layers) == len(sizes) - 1
        spread = (0.05 if is_last else 0.5) / np.sqrt(x.var(axis=0).sum() + 0.01)
        weights = rng.normal(0.0, min(spread, 1.0), (n_in, n_out))
        bias = np.full(n_out, 0.7) if is_last else rng.uniform(-0.2, 0.5, n_out)
        layers.append(RateLayer(weights, bias, x.mean(axis=0)))
        x = activities(layers[-1:], x)[-1]
    return layers


def activities(layers: list[RateLayer], x: Floats) -> list[Floats]:
    """Return the activities of the inputs, and of each layer."""
    found = [x]
    for layer in layers:
        found.append(np.maximum(found[-1] @ layer.weights + layer.offset, 0.0))
    return found


def sharpness(layers: list[RateLayer]) -> float:
    """Return the logits per unit of the output's activity."""
    return DEEP_SHARPNESS if len(layers) > 1 else SHALLOW_SHARPNESS


def probabilities(layers: list[RateLayer], outputs: Floats) -> Floats:
    """Return the probability of each class, given the activities of the last layer."""
    return np.asarray(softmax(sharpness(layers) * outputs, axis=1))


class Descent:
    """Lowers the cross-entropy of a rate model."""

    def __init__(self, layers: list[RateLayer], n_steps: int, *, rates: list[float], decay: float):
        self.layers, self.decay = layers, decay
        self.optimisers = [Adam(n_steps, rate, epsilon=1e-4) for rate in rates]

    def step(self, seen: list[Floats], labels: Ints) -> float:
        """Take one step and return the loss. `seen` is as activities() gives it."""
        chances = probabilities(self.layers, seen[-1])
        right = np.eye(chances.shape[1])[labels]
        # A wrong output that is silent cannot be lowered, but the right one can always be raised.
        error = sharpness(self.layers) * (chances - right) * np.maximum(seen[-1] > 0, right)
        for k in reversed(range(len(self.layers))):
            layer = self.layers[k]
            error = error + np.maximum(seen[k + 1] - BUSIEST, 0.0)
            by_weight = (seen[k] - layer.centre).T @ error / labels.size
            gradient = np.vstack([by_weight + self.decay * layer.weights, error.mean(axis=0)])
            error = error @ layer.weights.T * np.where(seen[k] > 0, 1.0, SILENT_SLOPE)
            change = self.optimisers[k].change(gradient)
            layer.weights = (layer.weights - change[:-1]).clip(layer.lowest, layer.highest)
            layer.bias = layer.bias - change[-1]
        return float(-np.log((chances * right).sum(axis=1) + 1e-12).mean())
