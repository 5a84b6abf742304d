"""Training through time with the die in the loop: play a batch, descend, write the weights."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from .. import control, simulator
from .._util.arrays import Floats, Ints
from .._util.progress import progress_bar
from ..projections import Projection
from ..tools.layers import SIGNS, AnyGroup
from ..tools.presenting import responses
from .descent import BATCH
from .spike_model import Batch, SpikeModel


class Link(NamedTuple):
    """A projection that carries one sign of some of the model's weights."""

    projection: Projection
    rows: Ints  # each connection's place in the model's weights
    columns: Ints
    unit: Floats | float  # the projection's weight for a model's weight of 1
    full_scale: float


@dataclass
class Loop:
    """A model, and the network of the present simulation that it stands for."""

    model: SpikeModel
    source: AnyGroup  # plays the samples, which are the model's first inputs
    watched: Ints  # the numbers of the model's further inputs, and then of its neurons
    links: list[Link]
    step: float  # ms
    gap: float

    def write(self) -> None:
        """Give the projections the model's weights, rounded if the chips take codes."""
        options = simulator.state.options
        for link in self.links:
            sign = SIGNS[link.projection.receptor_type]
            magnitudes = sign * self.model.weights[link.rows, link.columns] * link.unit
            if options.fidelity.weights:
                code = link.full_scale / options.chip.top_code
                magnitudes = code * np.rint(magnitudes / code)
            link.projection.set(weight=sign * magnitudes.clip(0.0, link.full_scale))

    def outputs(self, samples: list[Ints]) -> Ints:
        """Play samples, and return how often each output neuron fired during each."""
        neurons = self.watched[-self.model.weights.shape[1] :]
        numbers = neurons[self.model.outputs]
        counts = responses(self.source, samples, numbers, step=self.step, gap=self.gap)
        return np.asarray(counts.sum(axis=1))

    def train(
        self, samples: list[Ints], labels: Ints, *, steps: int, rate: float,
        rng: np.random.Generator,
    ) -> list[float]:  # fmt: skip
        """Train on so many batches, and return the loss of each."""
        model, losses = self.model, []
        adam = model.optimiser(steps, rate)
        with progress_bar("training", steps, "step") as bar:
            for _ in range(steps):
                at = rng.choice(len(samples), min(BATCH, len(samples)), replace=False)
                chosen = [samples[k] for k in at]
                counts = responses(self.source, chosen, self.watched, step=self.step, gap=self.gap)
                by_time = np.ascontiguousarray(counts.swapaxes(0, 1), np.float32)
                further, spikes = np.split(by_time, [model.n_inputs - self.source.size], axis=2)
                played, within = Batch.of(chosen)
                batch = Batch(np.concatenate([played, further], axis=2), within)
                loss, gradient = model.gradient(batch, labels[at], spikes)
                model.descend(adam, gradient)
                self.write()
                losses.append(loss)
                bar.update()
        if steps:
            control.run_report()  # warns if training has leant on pulses that would overlap
        return losses
