"""Trains the weights of an imported network further, on the present die or board."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .._util.arrays import Ints
from ..runtime.options import whole_number
from ..tools.presenting import checked_samples, checked_times, require_playable, warn_of_other_step
from .descent import PORTION
from .imported import prepare_loop
from .loop import Loop

RATE = 0.0075  # of the descent, as a share of the top code
GAP = 30.0  # steps


@dataclass(frozen=True)
class Finetuning:
    """What finetune() did. The accuracies are those of up to 256 of the training samples."""

    before: float  # the accuracy before the first step, with the headroom and scale of training
    after: float
    loss_curve: list[float]  # the loss at each step

    def __repr__(self) -> str:
        return (
            f"Fine-tuned in {len(self.loss_curve)} steps: {self.before:.1%} of the training "
            f"samples were right before, and {self.after:.1%} are now."
        )


def checked_labels(y: ArrayLike, n_samples: int, n_outputs: int) -> Ints:
    """Return the index of each sample's output neuron, or raise ValueError."""
    labels = np.asarray(y)
    if labels.shape != (n_samples,):
        raise ValueError(
            f"y has the shape {labels.shape}. Give one label for each of the {n_samples} samples."
        )
    if labels.dtype.kind not in "buif" or not np.isin(labels, np.arange(n_outputs)).all():
        raise ValueError(
            f"y holds labels that are no output neuron's index. Use 0 to {n_outputs - 1}."
        )
    return labels.astype(np.int64)


def accuracy(loop: Loop, samples: list[Ints], labels: Ints) -> float:
    """Return the share of samples for which the right output neuron fires most."""
    return float(np.mean(loop.outputs(samples).argmax(axis=1) == labels))


def finetune(
    network: Any,
    spikes: Any,
    y: ArrayLike,
    *,
    step: float | None = None,
    gap: float | None = None,
    steps: int = 400,
    random_state: int | None = 0,
) -> Finetuning:
    """Train a network from from_nir() through time, with the present die or board in the loop.

    spikes, step  as for present(); by default the step is the network's own, or else 10 ms
    y             for each sample, the index of the output neuron that is to fire most
    gap           the ms of silence after each sample; by default 30 steps
    steps         batches of 48 samples
    random_state  seeds the batches

    The network is changed in place, and the simulation runs on. Its weights get one full scale,
    which cuts the largest hundredth of them. Where rows have room, projections of the opposite
    sign are added, so that weights can cross zero. Unless the fidelity sets a headroom, the
    simulation's is lowered, since mismatch grows with it. If training is interrupted, the weights
    stay as they are then.
    """
    if not (hasattr(network, "input") and hasattr(network, "output")):
        raise TypeError(
            "finetune() takes a network with an input and an output, as from_nir() returns, and "
            f"not a {type(network).__name__}."
        )
    require_playable(network.input)
    samples = checked_samples(spikes, network.input.size)
    labels = checked_labels(y, len(samples), network.output.size)
    step, _ = checked_times((getattr(network, "step", None) or 10.0) if step is None else step, 0.0)
    warn_of_other_step(network.input, step)
    step, gap = checked_times(step, GAP * step if gap is None else gap)
    steps, rng = whole_number("steps", steps, 0), np.random.default_rng(random_state)
    loop = prepare_loop(network, step=step, gap=gap)
    loop.write()
    at = rng.permutation(len(samples))[:PORTION]
    probe = [samples[k] for k in at], labels[at]
    before = accuracy(loop, *probe)
    losses = loop.train(samples, labels, steps=steps, rate=RATE, rng=rng)
    return Finetuning(before, accuracy(loop, *probe), losses)
