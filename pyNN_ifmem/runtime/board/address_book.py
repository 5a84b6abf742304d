"""Where the network's synapses and neurons are on a board, and what its biases were chosen for."""

import numpy as np

from ..._util.arrays import Floats, Ints
from ...chips.inversion import excess
from ...mapping.configuration import Configuration
from ...mapping.demand import circuit_biases
from ...network import Connections
from .bias_files import board_biases
from .codec import Codec
from .discovery import Ping
from .limits import shortest_loop


class AddressBook:
    """The addresses of one configuration. Connections are numbered through all projections."""

    def __init__(self, configuration: Configuration, codec: Codec):
        chip, packing = configuration.chip, configuration.layout.packing
        neurons = np.flatnonzero(packing.chip_of >= 0)
        # A packing is kept when sources are added, so it may know fewer cells than there are.
        self.is_neuron = np.zeros(configuration.network.n_cells, bool)
        self.is_neuron[neurons] = True
        self.cell_at = np.full((packing.n_chips, 1 << codec.layout.output.bits), -1, np.int32)
        self.cell_at[packing.chip_of[neurons], packing.first_row[neurons]] = neurons
        parts: list[Ints] = [np.empty(0, np.int64)]
        factors: list[Floats] = [np.empty(0)]
        for c, at in configuration.addresses.items():
            is_sent = c.size and not chip.is_wired(c.model.circuit)
            parts.append(codec.synapses(**at) if is_sent else np.full(c.size, -1))
            variation = configuration.variation if chip.words_per_row else None
            if variation and not variation.is_dithered(c):  # or else the converter scales them
                factors.append(variation.code_factors(c))
            else:
                factors.append(np.ones(c.size))
        edges = np.cumsum([part.size for part in parts]).tolist()
        # The number of each projection's first connection.
        self.first: dict[Connections, int] = dict(zip(configuration.addresses, edges, strict=False))
        self.addresses = np.concatenate(parts)  # of each connection's events
        self.scaling = np.concatenate(factors)  # the calibration's factor on each one's codes
        self.loop = shortest_loop(configuration)[0]  # steps
        self.ping = self._ping(configuration, codec)

    def _ping(self, configuration: Configuration, codec: Codec) -> Ping | None:
        """Return the strongest event for one of the network's own excitatory synapses, if any."""
        field = codec.layout.code
        for c, first in self.first.items():
            if c.size and not c.inhibitory and self.addresses[first] >= 0:
                code = int(field.encode(configuration.chip.top_code)) if field else 0
                packing, target = configuration.layout.packing, c.post_cells[c.post[0]]
                answer = codec.spikes(packing.chip_of[target], packing.first_row[target])
                return Ping(int(self.addresses[first]) | code, int(answer))
        return None


def premises(configuration: Configuration) -> dict[str, object]:
    """Return what must stay the same for a set of biases to go on serving, by its name in words.

    Weights within their scale, delays and wiring are not among these. They move the estimates by
    which the mapper picks one of many sets of biases for the same neuron, and see gain_errors().
    """
    network, layout, chip = configuration.network, configuration.layout, configuration.chip
    packing = layout.packing
    found: dict[str, object] = {
        "the populations or projections": (network.n_cells, list(network.projections)),
        "the calibration": configuration.calibration,
    }
    for k, cells in enumerate(network.neurons):
        name = f"the parameters of population {k}, '{cells.label}'"
        found[name] = cells.stamp("initial", "label", "pins")
    for k, c in enumerate(network.projections):
        name = f"projection {k}, '{c.label}'"
        found[f"the full_scale of {name}"] = layout.scale(c).full
        own = {bias: set(values.tolist()) for bias, values in circuit_biases(chip, c).items()}
        if chip.is_wired(c.model.circuit):  # its weights are biases
            own["weight"] = set(c.magnitudes().tolist())
        found[f"the biases of {name}"] = own
    circuits = {index: (own.merging, own.wiring) for index, own in packing.chips.items()}
    found["the placement"] = packing.chip_of.tolist(), packing.first_row.tolist(), circuits
    return found


class Biasing:
    """The biases for one configuration, and whether they can serve a later one."""

    def __init__(self, configuration: Configuration):
        self.configuration = configuration
        self.biases = board_biases(configuration)
        self.premises = premises(configuration)
        # Of each projection whose scale follows its weights: the peaks that gave it, and its top.
        self.scales: dict[Connections, tuple[Floats, float]] = {}
        for c in configuration.network.projections:
            if c.full_scale is None and not c.model.is_plastic:
                peaks = c.peaks() if c.held_peaks is None else c.held_peaks
                self.scales[c] = peaks, configuration.layout.scale(c).full
        # Of each projection: the code at which its gain is true, and its DAC's unit in nA.
        self.true_at: dict[Connections, tuple[float, float]] = {}
        if configuration.chip.laws.synapse:
            for c, use in configuration.design.code_uses.items():
                units = (configuration.circuitry(cells).tuning.realised for cells, _ in c.targets)
                self.true_at[c] = use.typical, max(float(np.max(own["I_dac"])) for own in units)

    def gain_errors(self, configuration: Configuration) -> dict[Connections, float]:
        """Return the share by which these biases make a later configuration's weights too strong.

        The curve from codes to charge is bent, so a gain bias is true at one code only.
        """
        errors = {}
        for c, (code, unit) in self.true_at.items():
            if (use := configuration.design.code_uses[c]).codes.any():
                errors[c] = float(excess(use.typical * unit) / excess(code * unit)) - 1
        return errors

    def outdated_by(self, configuration: Configuration) -> str:
        """Name what has changed so that a configuration needs other biases, or return ""."""
        # The order of the premises is fixed, but a label in their names may have changed.
        pairs = zip(premises(configuration).items(), self.premises.values(), strict=False)
        return next((name for (name, new), old in pairs if new != old), "")
