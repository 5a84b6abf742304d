"""All recordings of one simulation."""

import numpy as np

from .._core import undo
from .._util.arrays import Array, Floats, Ints
from .._util.memory import require_memory
from .._util.saved import Saved, Tree
from ..network import Cells, Network, Part
from .device import Sampling
from .traces import Clock, Tracer


class Recordings:
    """The tracer of each part that records, and what they ask of a run."""

    def __init__(self, network: Network, clock: Clock):
        self.network = network
        self.clock = clock
        self.tracers: dict[Part, Tracer] = {}

    def add(self, tracer: Tracer) -> Tracer:
        undo.on_failure(self.tracers.pop, tracer.subject, None)
        self.tracers[tracer.subject] = tracer
        return tracer

    def logged(self) -> Array:
        """Return for each cell whether its spikes are recorded."""
        logged = np.zeros(self.network.n_cells, np.uint8)
        for subject, tracer in self.tracers.items():
            if tracer.spiking is not None and isinstance(subject, Cells):
                logged[subject.span] = tracer.spiking
        return logged

    def keep_spikes(self, numbers: Ints, times: Floats) -> None:
        """Hand each spike to its population's tracer."""
        for cells, at in self.network.by_population(numbers):
            own = (numbers, times) if at.size == numbers.size else (numbers[at], times[at])
            undo.append(self.tracers[cells].open.spikes, (own[0] - cells.first, own[1]))

    def keep_samples(self, samplings: list[Sampling]) -> None:
        for sampling in samplings:
            self.tracers[sampling.subject].keep(sampling)

    def plan(self, start: int, stop: int) -> list[Sampling]:
        """Allocate room for every sample of a run, or refuse before anything is allocated."""
        wanted = [
            (tracer, variable, indices, stop // tracer.interval + (-start // tracer.interval) + 1)
            for tracer in self.tracers.values()
            for variable, indices in tracer.watched.items()
        ]
        if not wanted:
            return []
        tracer, variable, indices, _ = max(wanted, key=lambda entry: entry[2].size * entry[3])
        require_memory(
            sum(8 * indices.size * n_samples for _, _, indices, n_samples in wanted),
            f"Recording for {self.clock.grid.ms(stop - start):g} ms, with {variable} from "
            f"{indices.size} channels of {tracer.name} as the largest part,",
            "Record fewer cells, use a longer sampling_interval, or read shorter runs with "
            "clear=True.",
        )
        plan = []
        for tracer, variable, indices, n_samples in wanted:
            # Initial values may have changed since a run of no length.
            if tracer.open.start == start:
                undo.setattr(tracer.open, "samplings", [])
            first = -(-start // tracer.interval) * tracer.interval
            samples = np.empty((n_samples, indices.size))
            plan.append(
                Sampling(
                    tracer.subject,
                    variable,
                    indices,
                    first_step=first,
                    interval=tracer.interval,
                    samples=samples,
                )
            )
        return plan

    def close_segment(self, annotations: dict) -> None:
        for tracer in self.tracers.values():
            tracer.close_segment(annotations)

    def annotate_closed(self, name: str, value: object) -> None:
        """Give an annotation to the closed stretches since the latest one that has it."""
        for tracer in self.tracers.values():
            for stretch in reversed(tracer.closed):
                if name in stretch.annotations:
                    break
                undo.setattr(stretch, "annotations", stretch.annotations | {name: value})

    def save(self) -> Tree:
        tree: Tree = {}
        for (kind, i), part in self.network.named_parts().items():
            if part in self.tracers:
                tree.setdefault(kind, {})[str(i)] = self.tracers[part].save()
        return tree

    def lacks(self, saved: Saved) -> str:
        """Name something that a checkpoint records and this does not, or return ""."""
        for (kind, i), part in self.network.named_parts().items():
            own = saved / kind / i
            segments = [own / "segment" / k for k in own / "segment"]
            if part in self.tracers:
                if own and (lack := self.tracers[part].lacks(own)):
                    return lack
            elif own / "watched" or any(segment / "samples" for segment in segments):
                return f"{kind} {i}"
        return ""

    def restore(self, saved: Saved) -> None:
        for (kind, i), part in self.network.named_parts().items():
            if part in self.tracers:
                self.tracers[part].restore(saved / kind / i)
