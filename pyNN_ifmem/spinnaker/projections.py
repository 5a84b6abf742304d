"""Projection, with sPyNNaker's meanings of weights, delays and learning rates."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

import pyNN_ifmem as ifmem

from .connectors import ExpandedConnector, FixedProbabilityConnector, KernelConnector
from .control import dialect_state, has_no_effect
from .conversions import ConvertingProjection
from .notices import NotOfferedError, warn_user
from .rules import RecurrentRule
from .synapses import Neuromodulation, StaticSynapse

STEPS = ("A_plus", "A_minus")
INDICES = {"source": "presynaptic_index", "target": "postsynaptic_index"}


class Projection(ConvertingProjection):
    """A projection whose weights count by their size, while the receptor gives the sign.

    `companions` are the further projections that a connector with both signs gives.
    """

    set_download_synapses = staticmethod(has_no_effect)

    def __init__(
        self, presynaptic_population: Any, postsynaptic_population: Any, connector: Any,
        synapse_type: Any = None, source: Any = None, receptor_type: str | None = "excitatory",
        space: Any = None, label: str | None = None, download_synapses: bool = False,
        partition_id: object = None, **options: Any,
    ):  # fmt: skip
        ends = presynaptic_population, postsynaptic_population
        self.is_modulating = isinstance(synapse_type, Neuromodulation)
        if self.is_modulating != (receptor_type in ("reward", "punishment")):
            raise ifmem.errors.ConnectionError(
                f"Neuromodulation and the receptor_type 'reward' or 'punishment' go only together, "
                f"and this is a {type(synapse_type).__name__} onto {receptor_type!r}."
            )
        self.punishes = receptor_type == "punishment"
        self.has_absolute_steps = getattr(synapse_type, "has_absolute_steps", False)
        if isinstance(connector, KernelConnector):
            connector, synapse_type = connector.with_kernels_of(synapse_type)
        tables = (
            connector.tables(*map(len, ends))
            if isinstance(connector, ExpandedConnector)
            else {None: connector}
        )
        receptor = "reward" if self.is_modulating else receptor_type or "excitatory"
        super().__init__(
            *ends,
            tables.pop(None),
            synapse_type=synapse_type,
            source=source,
            receptor_type=receptor,
            space=space,
            label=label,
            **options,
        )
        self.companions = [
            Projection(
                *ends,
                table,
                synapse_type=synapse_type,
                source=source,
                receptor_type=other,
                space=space,
                label=label,
                **options,
            )
            for other, table in tables.items()
        ]
        rule = getattr(synapse_type, "timing_dependence", None)
        if isinstance(rule, RecurrentRule) and len(self):
            rule.seed_synapses(self)
        if self.is_modulating or isinstance(synapse_type, ifmem.STDPMechanism):
            (dialect_state().modulating if self.is_modulating else dialect_state().plastic).append(
                self
            )
            modulate()

    def _column(self, name: str) -> NDArray:
        """Return one attribute of all connections, with pyNN_ifmem's signs and learning rates."""
        return np.array(super().get(name, "list", with_address=False))

    def prepare_values(self, values: dict[str, NDArray]) -> dict[str, NDArray]:
        """Convert signs, short delays and absolute learning rates to pyNN_ifmem's terms."""
        values = dict(values)
        if "weight" in values:
            inhibits = self.receptor_type == "inhibitory"
            if not (inhibits or self.punishes) and (n := np.count_nonzero(values["weight"] < 0)):
                warn_user(
                    f"Projection '{self.label}' has negative weights ({n}) onto "
                    f"'{self.receptor_type}', which count by their size, as on SpiNNaker. To "
                    "inhibit, use receptor_type='inhibitory'."
                )
            is_negative = self.punishes or (inhibits and not is_conductance_based(self.post))
            values["weight"] = np.abs(values["weight"]) * (-1 if is_negative else 1)
        if "delay" in values:
            too_short = values["delay"] < dialect_state().min_delay - ifmem.get_time_step() / 2
            if too_short.any():
                warn_user(
                    f"Projection '{self.label}': delays from {values['delay'].min():g} ms are "
                    f"raised to min_delay, {dialect_state().min_delay:g} ms, as on SpiNNaker. "
                    "Use longer ones."
                )
                values["delay"] = np.where(too_short, dialect_state().min_delay, values["delay"])
        if self.has_absolute_steps and values.keys() & {*STEPS, "w_min", "w_max"}:
            bounds = [
                values[name] if name in values else self._column(name)
                for name in ("w_min", "w_max")
            ]
            for name in STEPS:
                steps = values[name] if name in values else self._column(name) * self._top()
                values[name] = steps / np.maximum(np.maximum(*map(np.abs, bounds)), 1e-300)
        return values

    def _top(self) -> NDArray:
        """Return each connection's largest magnitude, of which its steps are fractions."""
        return np.maximum(np.abs(self._column("w_min")), np.abs(self._column("w_max")))

    def get(
        self, attribute_names: Any, format: str = "list", gather: bool = True,
        with_address: bool = True, multiple_synapses: str = "last",
    ) -> Any:  # fmt: skip
        """Return attributes of all connections, also "source" and "target". Weights are >= 0.

        The cells of a view are counted as in its population.
        """
        names = [attribute_names] if isinstance(attribute_names, str) else list(attribute_names)
        if format == "list" and with_address:
            names = [*INDICES, *(name for name in names if name not in INDICES)]
        columns = []
        for name in names:
            values = np.array(
                super().get(INDICES.get(name, name), format, True, False, multiple_synapses)
            )
            if name in STEPS and self.has_absolute_steps:
                bounds = [
                    ifmem.Projection.get(self, b, format, True, False, "last")
                    for b in ("w_min", "w_max")
                ]
                values = values * np.maximum(*np.abs(bounds))
            values = np.abs(values) if name.endswith("weight") else values
            if format != "list":
                columns.append(self._among_populations(values))
            elif name in INDICES:
                side = self.pre if name == "source" else self.post
                columns.append(population_indices(side)[0][values.astype(int)].tolist())
            else:
                columns.append(values.tolist())
        if len(columns) == 1:
            return columns[0]
        return list(zip(*columns, strict=True)) if format == "list" else columns

    def _shown_indices(self) -> tuple[NDArray, NDArray]:
        return population_indices(self.pre)[0], population_indices(self.post)[0]

    def _among_populations(self, values: NDArray) -> NDArray:
        """Return an array by source and target, with NaN for the cells that a view leaves out."""
        (rows, height), (columns, width) = map(population_indices, (self.pre, self.post))
        whole = np.full((height, width), np.nan)
        whole[np.ix_(rows, columns)] = values
        return whole


def population_indices(cells: Any) -> tuple[NDArray, int]:
    """Return the indices of a view's cells in its population, and that one's size."""
    if isinstance(cells, ifmem.PopulationView):
        return cells._indices, cells.grandparent.size
    return np.arange(cells.size), cells.size


class SpiNNakerProjection(Projection):
    """Projection, whose ends may also have the names that sPyNNaker's inner class gives them."""

    def __init__(self, *arguments: Any, **options: Any):
        for side in ("pre", "post"):
            if f"{side}_synaptic_population" in options:
                options[f"{side}synaptic_population"] = options.pop(f"{side}_synaptic_population")
        super().__init__(*arguments, **options)


def is_conductance_based(cells: Any) -> bool:
    return bool(getattr(cells, "populations", [cells])[0].conductance_based)


def parent_populations(cells: Any) -> set[ifmem.Population]:
    """Return the populations that a population, a view or an assembly has cells of."""
    return {getattr(part, "grandparent", part) for part in getattr(cells, "populations", [cells])}


def modulate() -> None:
    """Make all STDP onto a population that gets rewards wait for them."""
    for plastic in list(dialect_state().plastic):
        sources = [
            m.synapse_type
            for m in dialect_state().modulating
            if parent_populations(m.post) & parent_populations(plastic.post)
        ]
        if sources and isinstance(plastic.synapse_type, ifmem.StructuralMechanismSTDP):
            raise NotOfferedError(
                f"Projection '{plastic.label}' rewires itself, and rewards cannot modulate that "
                "here. Use an STDPMechanism, and rewire() it between runs."
            )
        if not sources or not len(plastic):
            continue
        rule = plastic.synapse_type.timing_dependence
        modulation = sources[0]
        if not isinstance(rule, ifmem.SpikePairRule):
            raise NotOfferedError(
                f"Projection '{plastic.label}' has a {type(rule).__name__}, and rewards can "
                "modulate only pairs. The nearest is SpikePairRule."
            )
        names = ("tau_plus", "tau_minus", *STEPS, "w_min", "w_max")
        old = {name: np.array(plastic.get(name, "list", with_address=False)) for name in names}
        low, high = old.pop("w_min"), old.pop("w_max")
        plastic.set_rule(
            ifmem.RewardModulatedRule(
                **old, tau_c=modulation.tau_c, tau_d=modulation.tau_d, pairing=rule.pairing,
                c_min=np.minimum(low, 0.0) / modulation.w_max, c_max=high / modulation.w_max,
            )
        )  # fmt: skip
        steps = {name: old[name] for name in STEPS}
        plastic.set(w_min=modulation.w_min, w_max=modulation.w_max, **steps)
        dialect_state().plastic.remove(plastic)


def connect(
    pre: Any, post: Any, weight: Any = 0.0, delay: Any = None, receptor_type: Any = None,
    p: float = 1, rng: Any = None,
) -> Projection:  # fmt: skip
    """Connect each pair of cells with the probability `p`."""
    connector = FixedProbabilityConnector(p, rng=rng)
    return Projection(
        pre, post, connector, synapse_type=StaticSynapse(weight, delay), receptor_type=receptor_type
    )
