"""Chip images: a network that has stopped learning, and how it sits on its chips."""

from dataclasses import asdict, astuple
from os import PathLike
from typing import Any

import numpy as np
from pyNN import errors

from ... import control, simulator
from ..._core.undo import atomic
from ..._util.arrays import Array
from ..._util.saved import Saved, Tree, flatten, unflatten
from ...chips import CHIPS
from ...chips.coding import decode, encode
from ...exceptions import FileFormatError
from ...fidelity import Fidelity
from ...formats.archives import blaming, read_archive, write_archive
from ...mapping.report import placement_report
from ...network import Connections, Pins
from ...populations.network import Network
from ...runtime.options import parse_options
from ...simulator import State
from . import old_images
from .old_biases import BIAS_REVISION, warn_of_new_biases
from .rebuilding import rebuild
from .settings import Header, describe_calibration, describe_setup, read_calibration

KIND, VERSION = "chip image", 2
# The options that change neither the places nor the biases.
HARMLESS = {"device", "rng_seed", "threads", "spike_precision", "min_delay", "max_delay",
            "fast_paths"}  # fmt: skip


def places(state: State) -> Tree:
    """Return what the mapper chose: the places, the merging, the addresses and the scales."""
    configuration = state.mapper.configuration()
    layout = configuration.layout
    merging = np.ones(layout.packing.n_chips, np.int64)
    for index, occupancy in layout.packing.chips.items():
        merging[index] = occupancy.merging
    return {
        "chip_of": layout.packing.chip_of,
        "first_row": layout.packing.first_row,
        "merging": merging,
        "address": {str(i): dict(at) for i, at in enumerate(configuration.addresses.values())},
        "scale": {str(i): astuple(layout.scale(c)) for i, c in enumerate(configuration.addresses)},
    }


def programming(state: State) -> Tree:
    """Return what the chips themselves are given: their SRAM and their biases."""
    configuration = state.mapper.configuration()
    biases = {str(chip.index): chip.biases or {} for chip in placement_report(configuration).chips}
    return {"sram": configuration.written_memory(), "bias": biases}


def require_storable_chip(state: State) -> None:
    """Raise a ValueError unless the chip's description can be read back from an image."""
    chip = state.options.chip
    try:
        decode(encode(chip))
    except ValueError as error:
        raise ValueError(
            f"An image cannot hold the description of the {chip.name} chip: {error}. Use the laws "
            "of one of the package's chips, or save_checkpoint()."
        ) from None


def describe_parts(state: State, frozen: list[Connections]) -> Header:
    """Return the header's entries for the populations, the `frozen` projections and currents."""
    populations = [
        {"label": cells.label, "size": cells.size, "seed": cells.seed}
        | asdict(cells.model)
        | {"kind": cells.model.kind.name_in_images()}
        for cells in state.network.populations
    ]
    projections = [
        {
            "label": c.label,
            "kind": c.model.kind.name_in_images(),
            "circuit": c.model.circuit,
            "receptor": c.receptor,
            "full_scale": c.full_scale,
            "was_plastic": c.model.was_plastic,
        }
        for c in frozen
    ]
    currents = [current.kind.name_in_images() for current in state.network.currents]
    return {"populations": populations, "projections": projections, "currents": currents}


@atomic
def save_image(path: str | PathLike[str]) -> None:
    """Save the network as it sits on the chips, with plastic weights frozen as they were learned.

    Once loaded, it fires as this one would with learning off, from time zero: now if nothing has
    been run, and otherwise after reset(keep_weights=True).
    """
    state = simulator.state
    network, options = state.network, state.options
    configuration = state.mapper.configuration()
    configuration.require_fit()
    require_storable_chip(state)
    frozen = [connections.frozen() for connections in network.projections]
    header, tree = describe_calibration(state)
    delays = {"min_delay": options.min_delay, "max_delay": options.max_delay}
    header["setup"] = describe_setup(state) | delays
    if not options.fast_paths:
        header["setup"]["fast_paths"] = False
    header |= {"fits": not configuration.refusal, "bias_revision": BIAS_REVISION}
    header |= describe_parts(state, frozen)
    tree |= network.save(state.grid) | {"chips": places(state) | programming(state)}
    for population in tree.get("population", {}).values():
        population.pop("preset", None)  # an image starts from the initial values
    tree.pop("reward", None)  # nothing learns any more
    for i, c in enumerate(frozen):
        ends = {name: getattr(c, name) for name in ("pre_cells", "post_cells", "pre", "post")}
        tree["projection"][str(i)] = c.save(state.grid) | ends
    for i, current in enumerate(network.currents):
        tree["current"][str(i)]["targets"] = current.target_numbers()
    tree["stream"] = state.device.streams.save()
    if state.now > 0:  # as reset() would do
        tree["stream"]["trial"] += 1
    write_archive(path, KIND, VERSION, header=header, arrays=flatten(tree))


def saved_options(path: object, header: Header, saved: Saved, given: Header) -> Header:
    """Return the image's options for setup(), without those that the `given` ones make void."""
    setup = dict(header["setup"])
    setup |= {"fidelity": Fidelity(**setup["fidelity"]), "chip": decode(setup["chip"])}
    if isinstance(setup["chip"], str) and setup["chip"] not in CHIPS:
        if "chip" not in given:
            raise FileFormatError(
                f"{path} is for a chip named {setup['chip']!r}, whose description it does not "
                "hold. Give it, as load_image(path, chip=description)."
            )
        setup["chip"] = given["chip"]
    own = {name: value for name, value in setup.items() if name not in ("timestep", "min_delay")}
    parse_options(setup["timestep"], setup.get("min_delay"), own)  # raises if they are damaged
    if given.get("die", setup["die"]) == setup["die"]:  # a calibration belongs to its die
        setup["calibration"] = read_calibration(header, saved)
    if "timestep" in given:
        setup["min_delay"] = None
    return setup


def pin_in_place(state: State, chips: Saved) -> None:
    """Pin every neuron to the chip and the row that it had in the image."""
    size = state.network.n_cells
    merging = chips.ints("merging", least=1, below=2**26)
    chip_of = chips.ints("chip_of", size, least=-1, below=merging.size)
    rows = chips.ints("first_row", size, least=-1, below=2**26)
    for cells in state.network.neurons:
        own = chip_of[cells.span]
        state.network.change(cells, pins=Pins(own, rows[cells.span], merging[own]))


def first_difference(saved: Saved, present: Tree) -> str:
    """Return the name of the first saved array that differs from the present one, or ""."""
    found: dict[str, Array] = flatten(present)
    for name, array in flatten({key: saved.tree[key] for key in present if key in saved}).items():
        own = found.get(name, np.empty(0))
        if name.startswith("bias"):
            is_same = own.shape == array.shape and np.allclose(own, array, atol=0)
        else:
            is_same = np.array_equal(own, array)
        if array.size and not is_same:
            return name
    return ""


@atomic
def load_image(path: str | PathLike[str], **options: Any) -> Network:
    """Start a new simulation from a chip image, and return its populations and projections.

    `options` are those of setup(), such as another die or a device, and override the saved ones.
    Find a part with `network.get_component(label)`. If the file is refused, the present
    simulation goes on.
    """
    header, arrays = read_archive(path, KIND, VERSION)
    with blaming(path, KIND):
        tree = unflatten(arrays)
        if header["version"] == 1:
            old_images.migrate(header, tree)
        saved = Saved(tree)
        setup = saved_options(path, header, saved, given=options)
        fits = bool(header["fits"])
    # A delay out of range is the file's fault, unless the user has changed the range.
    changes_delays = options.keys() & {"timestep", "min_delay", "max_delay"}
    file_errors = [] if changes_delays else [errors.ConnectionError]
    attempts: list[State] = []

    def attempt(is_pinned: bool, chips: int | None) -> tuple[Network, str]:
        """Build the network afresh; return it, and what is not placed as it was."""
        chosen: Header = setup | {"chips": chips} | options
        if attempts:
            attempts[-1].is_abandoned = True
        control.setup(**chosen)
        state = simulator.state
        attempts.append(state)
        with blaming(path, KIND, *file_errors):
            network = rebuild(header, saved)
            if state.options.rng_seed == setup["rng_seed"] and "stream" in saved:
                state.device.streams.restore(saved / "stream")
            if is_pinned:
                pin_in_place(state, saved / "chips")
            return network, first_difference(saved / "chips", places(state))

    # Pins keep the neurons where they were, whatever is added later. Where they lead the mapper
    # to other circuits or scales, it is given just what it had the first time.
    network, difference = attempt(is_pinned=fits, chips=None)
    if difference:
        network, difference = attempt(is_pinned=False, chips=setup.get("chips"))
    if difference and fits and "chip" not in options:
        network, difference = attempt(is_pinned=True, chips=setup.get("chips"))
    state = simulator.state
    remedy = "Save the image again to keep these."
    if warn_of_new_biases(path, header, state, remedy=remedy, holds_biases=True):
        return network
    if options.keys() <= HARMLESS:
        difference = difference or first_difference(saved / "chips", programming(state))
        if difference:
            state.warn(
                "image",
                f"{path}: the network is whole, but its {difference} is not set on the chips as it "
                "was, so it may fire differently. Save the image again to make this its setting.",
            )
    return network
