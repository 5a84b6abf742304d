"""A rate model's layers as a network on the chips, which is shown samples and gives spikes."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from pyNN.connectors import ArrayConnector, Connector, OneToOneConnector
from pyNN.parameters import Sequence

from .. import simulator
from .._util.arrays import Bools, Floats, Ints
from ..chips import IFMEM
from ..network.drives import REGULAR
from ..populations import Population
from ..projections import Projection
from ..standardmodels.cells import IF_curr_exp, SpikeSourceArray, SpikeSourceGamma
from ..standardmodels.synapses import StaticSynapse
from ..tools.layers import SIGNS
from ..tools.presenting import play
from .rate_model import RateLayer

UNIT_RATE = 250.0  # Hz, of an activity of 1
SWING, CM, TAU_M, TAU_SYN = 15.0, 0.25, 20.0, 4.0  # mV, nF, ms, ms
NEURON = dict(
    cm=CM, tau_m=TAU_M, tau_refrac=0.2, tau_syn_E=TAU_SYN, tau_syn_I=TAU_SYN,
    v_rest=-65.0, v_reset=-65.0, v_thresh=-65.0 + SWING,
)  # fmt: skip
LEAK = 500 / TAU_M  # Hz that the leak takes from a neuron that fires fast
HEADROOM = 3.0  # mV; the lower rail then clears what inhibition leaves from the sample before
SETTLING = 15.0  # ms for each layer, before its spikes count
BIAS_CODE = 12
TOP = IFMEM.top_code


@dataclass(frozen=True)
class Design:
    """How the rate model's numbers become weights, rates and times on the chips."""

    top_kick: float  # what an event of the top code adds to v, as a share of the way to threshold
    input_rate: float  # Hz, of a feature at its highest
    duration: float  # ms, of a sample
    delay: float  # ms, from one layer to the next

    def peak(self, layer: int) -> float:
        """Return the weight of the rate model that the top code stands for."""
        return self.top_kick * (self.input_rate / UNIT_RATE if layer == 0 else 1.0)

    def codes(self, layer: int, weights: Floats) -> Ints:
        """Return the signed codes that are nearest to a layer's weights."""
        return np.rint(weights / self.peak(layer) * TOP).astype(np.int64)

    def trains(self, x: Floats, start: float) -> list[Floats]:
        """Return regular spikes for each feature. Every sample begins at the same phases."""
        found = []
        for k, cycles in enumerate(x.T * (self.input_rate * self.duration / 1000)):
            phase = (0.5 + 0.6180339887 * k) % 1  # spread, so that the inputs do not fire together
            counts = np.ceil(cycles - phase).clip(0).astype(np.int64)
            sample = np.repeat(np.arange(counts.size), counts)
            rank = np.arange(sample.size) - np.repeat(counts.cumsum() - counts, counts)
            found.append(start + self.duration * (sample + (rank + phase) / cycles[sample]))
        return found


class SignedInput(NamedTuple):
    """The excitatory or the inhibitory input of one layer."""

    layer: int
    sign: float
    present: Bools  # by input and neuron, whether there is a synapse
    weights: Projection | None
    bias: Population


class SpikingNetwork:
    """The layers as populations and projections of the present simulation.

    Each weight has its own fixed synapses, so that training meets the same circuits at every step.
    A bias is the rate of a regular source.
    """

    def __init__(self, layers: list[RateLayer], design: Design):
        self.layers, self.design = layers, design
        self.full_scale = design.top_kick * SWING * CM / TAU_SYN  # nA
        self.inputs = Population(len(layers[0].weights), SpikeSourceArray(), label="input")
        self.cells: list[Population] = []
        self.parts: list[SignedInput] = []
        for k, layer in enumerate(layers):
            name = "output" if k == len(layers) - 1 else f"hidden {k + 1}"
            cells = Population(layer.bias.size, IF_curr_exp(**NEURON), label=name)
            simulator.state.warn.waive((cells._cells, "floor"))  # the rail is put to use here
            pre, delay = (self.cells[-1], design.delay) if k else (self.inputs, None)
            for (receptor, sign), present in zip(SIGNS.items(), layer.synapses(), strict=True):
                weights = None
                if present.any():
                    connector = ArrayConnector(present)
                    weights = self._project(pre, cells, connector, receptor=receptor, delay=delay)
                regular = SpikeSourceGamma(alpha=REGULAR, beta=0.0)
                bias = Population(cells.size, regular, label=f"{name} {receptor} bias")
                self._project(bias, cells, OneToOneConnector(), receptor=receptor, code=BIAS_CODE)
                self.parts.append(SignedInput(k, sign, present, weights=weights, bias=bias))
            self.cells.append(cells)
        self.write()

    def _project(
        self,
        pre: Population,
        post: Population,
        connector: Connector,
        *,
        receptor: str,
        code: int = 0,
        delay: float | None = None,
    ) -> Projection:
        weight = SIGNS[receptor] * code * self.full_scale / TOP
        return Projection(
            pre,
            post,
            connector,
            synapse_type=StaticSynapse(weight=weight, delay=delay),
            receptor_type=receptor,
            label=f"{pre.label} to {post.label}, {receptor}",
            full_scale=self.full_scale,
        )

    def write(self) -> None:
        """Give the chips the nearest codes of the layers' weights."""
        for k, sign, present, weights, bias in self.parts:
            layer, design = self.layers[k], self.design
            codes = design.codes(k, layer.weights)
            if weights is not None:
                weights.set(weight=sign * (sign * codes[present]).clip(0) * (self.full_scale / TOP))
            offset = layer.bias - layer.centre @ codes * (design.peak(k) / TOP)
            drive = (sign * (offset * UNIT_RATE + LEAK)).clip(0)
            bias.set(beta=REGULAR * drive / (design.top_kick * BIAS_CODE / TOP))

    def prepare(self, x: Floats) -> None:
        """Have the inputs play these samples from now on."""
        trains = self.design.trains(x, simulator.state.t)
        self.inputs.set(spike_times=[Sequence(train) for train in trains])

    def show(self, x: Floats) -> list[Floats]:
        """Play samples, and return the activities of the inputs and each layer, from spikes."""
        state, duration = simulator.state, self.design.duration
        start = state.t
        watched = np.concatenate([cells._numbers() for cells in self.cells])
        trains = self.design.trains(x, start)
        indices, times = play(self.inputs, trains, watched, duration=len(x) * duration)
        numbers = watched[indices]
        sample, within = np.divmod(times - start - state.dt / 2, duration)
        found = [x]
        for k, cells in enumerate(self.cells):
            since = (k + 1) * SETTLING + k * self.design.delay
            own = numbers - cells._cells.first
            at = (own >= 0) & (own < cells.size) & (within > since)
            # Spikes near the window's edges count less, which makes a rate finer than a count.
            share = (within[at] - since) / (duration - since)
            worth = np.minimum(4 * np.minimum(share, 1 - share), 1.0) / 0.75
            places = sample[at].astype(np.int64) * cells.size + own[at]
            counts = np.bincount(places, worth, len(x) * cells.size).reshape(len(x), -1)
            found.append(counts * 1000 / (duration - since) / UNIT_RATE)
        return found

    def outputs(self, x: Floats) -> Floats:
        """Play samples, and return the activities of the last layer."""
        return self.show(x)[-1]
