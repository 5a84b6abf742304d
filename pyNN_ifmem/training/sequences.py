"""A scikit-learn classifier for spikes in time, whose memory is a recurrent network on one die."""

import math
from numbers import Real
from os import PathLike
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from pyNN.connectors import ArrayConnector
from sklearn.utils.multiclass import check_classification_targets
from sklearn.utils.validation import check_consistent_length, check_is_fitted, column_or_1d

from .. import control, simulator
from .._util.arrays import Floats, Ints
from .._util.progress import progress_bar
from ..chips import IFMEM
from ..fidelity import Fidelity
from ..populations import Population
from ..projections import Projection
from ..runtime.board.settings import Board
from ..runtime.options import whole_number
from ..standardmodels.cells import IF_curr_exp, SpikeSourceArray
from ..standardmodels.synapses import StaticSynapse
from ..tools.presenting import Schedule, checked_samples
from . import spike_model
from .base import DieClassifier
from .descent import signed_bounds
from .loop import Link, Loop
from .spike_model import Batch, Dynamics, SpikeModel
from .spiking import CM, SWING

# A tick is the model's step. All of these were checked on validation sets, and on dies from 100 on.
USUAL_LENGTH = 64  # ticks of a sample, if its steps are fine enough to be joined
LONGEST_TICK = 20.0  # ms, up to which steps are joined
TIMESTEPS = 10  # of the simulation, in a tick
TAU_M, TAU_SYN, GAP = 10.0, 5.0, 30.0  # ticks
PEAK = 0.4  # the model's weight that the top code stands for
FIRST_SPREAD = 0.02  # of the weights between neurons, before training
USUAL_INPUT = 2.5  # spikes in a tick, at which the inputs' first weights are three times that
MODEL_STEPS, MODEL_BATCH = 1000, 48
MODEL_RATE, LOOP_RATE = 0.015, 0.0075  # of the descent, as shares of the top code


class SequenceClassifier(DieClassifier):
    """A recurrent spiking network on IFMEM chips, trained through time with the die in the loop.

    A sample is spike counts by time and channel, as `sim.encoding` gives them. X is an array of
    samples, or a list if their lengths differ. The class is the output neuron that fires most
    during the sample, so all memory lies on the chips.

    step          the ms of one place on the time axis
    hidden        the number of recurrent neurons; by default all that the classes leave free
    chips         the most chips to use
    fidelity, die, device   as for setup(); a board has no fidelity or die to choose
    steps         batches of 48 samples that are trained in the loop; 0 keeps the model's weights
    random_state  seeds the first weights, the batches and the chips' noise

    After fit(), `loss_curve_` holds the loss at each step in the loop. `tick_` is the ms in which
    the network takes its input: `step`, or a multiple of it for long samples in fine steps. `gap_`
    is the ms of silence after each sample.
    """

    _headroom = 2.25
    tick_: float
    gap_: float
    _model: SpikeModel
    _stride: int  # steps in a tick
    _delay: float  # ms, from one neuron to another

    def __init__(
        self,
        step: float = 10.0,
        hidden: int | None = None,
        *,
        chips: int = 1,
        fidelity: str | Fidelity = "silicon",
        die: int = 0,
        device: Board | str | PathLike[str] | None = None,
        steps: int = 300,
        random_state: int | np.random.RandomState | None = None,
    ):
        self.step = step
        self.hidden = hidden
        self.chips = chips
        self.fidelity = fidelity
        self.die = die
        self.device = device
        self.steps = steps
        self.random_state = random_state

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.input_tags.two_d_array = False
        tags.input_tags.three_d_array = True
        tags.input_tags.positive_only = True
        return tags

    def _fit(self, X: Any, y: ArrayLike) -> None:
        samples, y = checked_samples(X), column_or_1d(y, warn=True)
        check_consistent_length(samples, y)
        check_classification_targets(y)
        classes, labels = np.unique(y, return_inverse=True)
        hidden = self.hidden
        if hidden is None:
            hidden = max(whole_number("chips", self.chips, 1) * IFMEM.rows - classes.size, 1)
        sizes = self._sizes(whole_number("hidden", hidden, 1), classes.size)
        n_steps = whole_number("steps", self.steps, 0)
        self._choose_times(float(np.median([len(sample) for sample in samples])))
        self.n_features_in_ = samples[0].shape[1]
        samples, rng = self._in_ticks(samples), self._new_generator()
        self._model = self._new_model(samples, sizes, rng)
        self._pretrain(samples, labels, sizes, rng=rng)
        with self._network() as loop:
            self.loss_curve_ = loop.train(samples, labels, steps=n_steps, rate=LOOP_RATE, rng=rng)
        self.classes_ = classes

    def _choose_times(self, length: float) -> None:
        """Set the tick, the gap and the delay for samples of so many steps."""
        if not (isinstance(self.step, Real) and 0 < float(self.step) < np.inf):
            raise ValueError(f"The step is {self.step!r}. Give a positive number of ms.")
        self._stride = max(min(round(length / USUAL_LENGTH), int(LONGEST_TICK / self.step)), 1)
        self.tick_ = float(self._stride * self.step)
        self.gap_ = GAP * self.tick_
        dt = self.tick_ / TIMESTEPS
        # A spike falls in the middle of its tick on average, and so arrives as the next begins.
        self._delay = dt * max(TIMESTEPS // 2, math.ceil(self._shortest_delay() / dt - 1e-9))

    def _in_ticks(self, samples: list[Ints]) -> list[Ints]:
        """Return the samples with the steps of each tick added up."""
        return [np.add.reduceat(x, np.arange(0, len(x), self._stride)) for x in samples]

    def _checked(self, X: Any) -> list[Ints]:
        check_is_fitted(self, "classes_")
        return self._in_ticks(checked_samples(X, self.n_features_in_))

    def _new_model(
        self, samples: list[Ints], sizes: list[int], rng: np.random.Generator
    ) -> SpikeModel:
        """Return a model with random weights. Its rows are the inputs and the hidden neurons."""
        n_inputs, n_hidden, n_neurons = self.n_features_in_, sizes[0], sum(sizes)
        highest = np.full((n_inputs + n_hidden, n_neurons), PEAK)
        highest[:n_inputs, n_hidden:] = 0.0  # the outputs hear the hidden neurons alone
        weights = rng.normal(0.0, FIRST_SPREAD, highest.shape)
        # Each layer gets a little more excitation than inhibition, so that it fires at first.
        weights[n_inputs:, n_hidden:] += FIRST_SPREAD / 2
        activity = max(np.concatenate(samples).sum(axis=1).mean(), 0.1)
        weights[:n_inputs] *= 3 * np.sqrt(USUAL_INPUT / activity)
        weights[:n_inputs] += FIRST_SPREAD / 2 * USUAL_INPUT / activity
        one = np.ones(n_neurons)
        dynamics = Dynamics(
            synapse_decay=np.exp(-one / TAU_SYN),
            membrane_decay=np.exp(-one / TAU_M),
            deafness=0 * one,  # modelling the refractory tick gave no better dies
            floor=-self._options()["fidelity"].headroom / SWING * one,
            bias=0 * one,
        )
        sources = np.arange(len(weights))
        return SpikeModel(
            weights.clip(-highest, highest),
            lowest=-highest,
            highest=highest,
            sources=sources,
            lags=np.where(sources < n_inputs, 0, max(round(self._delay / self.tick_), 1)),
            n_inputs=n_inputs,
            outputs=np.arange(n_hidden, n_neurons),
            dynamics=dynamics,
        )

    def _pretrain(
        self, samples: list[Ints], labels: Ints, sizes: list[int], rng: np.random.Generator
    ) -> None:
        """Train the model in floating point, at last within the synapses that the chips have."""
        model = self._model
        adam = model.optimiser(MODEL_STEPS, MODEL_RATE)
        with progress_bar("modelling", MODEL_STEPS, "step") as bar:
            for k in range(MODEL_STEPS):
                if k == MODEL_STEPS // 2:
                    self._allot_synapses(sizes)
                at = rng.integers(0, len(samples), MODEL_BATCH)
                _, gradient = model.gradient(Batch.of([samples[i] for i in at]), labels[at])
                model.descend(adam, gradient)
                bar.update()

    def _allot_synapses(self, sizes: list[int]) -> None:
        """Bound by 0 the weights for which a neuron has no synapse of that sign left."""
        model = self._model
        for block in (np.s_[:, : sizes[0]], np.s_[model.n_inputs :, sizes[0] :]):
            lowest, highest = signed_bounds(model.weights[block], *self._synapses(sizes))
            model.lowest[block], model.highest[block] = lowest.clip(-PEAK), highest.clip(max=PEAK)

    def _build(self) -> Loop:
        model, tick = self._model, self.tick_
        control.setup(tick / TIMESTEPS, **self._options(), rng_seed=self._seed)
        celltype = IF_curr_exp(
            cm=CM, tau_m=TAU_M * tick, tau_refrac=tick, tau_syn_E=TAU_SYN * tick,
            tau_syn_I=TAU_SYN * tick, v_rest=-65.0, v_reset=-65.0, v_thresh=-65.0 + SWING,
        )  # fmt: skip
        n_inputs, n_hidden = model.n_inputs, int(model.outputs[0])
        source = Population(n_inputs, SpikeSourceArray(), label="input")
        hidden = Population(n_hidden, celltype, label="hidden")
        output = Population(model.outputs.size, celltype, label="output")
        for cells in (hidden, output):
            simulator.state.warn.waive((cells._cells, "floor"))  # the rail is put to use here
        links = [
            *self._connect(source, hidden, corner=(0, 0), delay=None),
            *self._connect(hidden, hidden, corner=(n_inputs, 0), delay=self._delay),
            *self._connect(hidden, output, corner=(n_inputs, n_hidden), delay=self._delay),
        ]
        watched = np.append(hidden._numbers(), output._numbers())
        loop = Loop(model, source, watched, links=links, step=tick, gap=self.gap_)
        loop.write()
        return loop

    def _connect(
        self, pre: Population, post: Population, *, corner: tuple[int, int], delay: float | None
    ) -> list[Link]:
        """Make a projection for each sign of the block of weights that begins at `corner`."""
        model, (row, column) = self._model, corner
        # In nA, so that a spike brings the same charge as in the model.
        unit = SWING * CM / (TAU_SYN * self.tick_ * (1 - math.exp(-1 / TAU_SYN)))
        links = []
        for receptor, bounds in (("excitatory", model.highest), ("inhibitory", model.lowest)):
            present = bounds[row : row + pre.size, column : column + post.size] != 0
            if not present.any():
                continue
            projection = Projection(
                pre,
                post,
                ArrayConnector(present),
                synapse_type=StaticSynapse(weight=0.0, delay=delay),
                receptor_type=receptor,
                label=f"{pre.label} to {post.label}, {receptor}",
                full_scale=PEAK * unit,
            )
            rows, columns = np.nonzero(present)
            links.append(
                Link(projection, row + rows, column + columns, unit=unit, full_scale=PEAK * unit)
            )
        return links

    def _probabilities(self, outputs: Floats) -> Floats:
        return spike_model.probabilities(outputs)

    def encode(self, X: Any) -> list[Floats]:
        """Return each input's spike times in ms, for these samples with `gap_` after each."""
        schedule = Schedule(self._checked(X), step=self.tick_, gap=self.gap_, start=0.0)
        return schedule.trains(self.tick_ / TIMESTEPS)
