"""A scikit-learn classifier whose predictions are the spikes of one die."""

import threading
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, nullcontext
from copy import copy
from dataclasses import replace
from numbers import Integral, Real
from os import PathLike
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from sklearn.base import BaseEstimator, ClassifierMixin
from sklearn.utils import check_random_state
from sklearn.utils.multiclass import check_classification_targets
from sklearn.utils.validation import check_is_fitted, validate_data

from .. import control, simulator
from .._util.arrays import Array, Floats, Ints
from .._util.progress import progress_bar
from ..chips import IFMEM
from ..exceptions import ChipResourceError, counted
from ..fidelity import Fidelity
from ..mapping.corrections import Calibration
from ..runtime.board.settings import Board
from ..runtime.options import whole_number
from ..tools import saving
from ..tools.calibration import calibrate
from . import rate_model
from .rate_model import Descent, RateLayer
from .spiking import HEADROOM, SETTLING, UNIT_RATE, Design, SpikingNetwork

# All of these were chosen on validation sets, and on dies from 100 on.
BATCH, MODEL_BATCH, PORTION = 48, 128, 256  # samples
SHALLOW_STEPS, DEEP_STEPS = 1500, 4500  # of the model, without and with hidden layers
MODEL_RATE, LOOP_RATE = 0.02, 0.01  # of the descent; in the loop, as a share of the top code
MODEL_NOISE = 0.02  # on each activity, so that the model leans on nothing finer than spikes show
DECAY = 10.0  # of the weights, over the number of samples; a tenth of that with hidden layers
# What the top code adds to v, as a share of the way to threshold, without and with hidden layers.
# More would take gains at which the synapse circuits are far from linear.
SHALLOW_KICK, DEEP_KICK = 0.25, 0.5
USUAL_INPUT_RATE, HIGHEST_INPUT_RATE = 500.0, 1500.0  # Hz, of a feature at its highest
OUTLIERS = 0.005  # the share of a feature's values, at each end, that is clipped
ONE_ON_A_BOARD = threading.RLock()  # scikit-learn may fit in several threads


class ChipClassifier(ClassifierMixin, BaseEstimator):
    """A spiking network on IFMEM chips, trained with the die in the loop.

    Each feature is scaled to its range in the training set, and becomes the rate of a regular
    spike train. The class is the output neuron that fires most. A model in floating point gives
    the first weights; the 5-bit codes are then trained on the chips' spikes alone.

    hidden        the sizes of the hidden layers; all neurons, one for each class too, must fit
    chips         the most chips to use
    fidelity, die, device   as for setup(); a board has no fidelity or die to choose
    calibrate     whether to call calibrate() before training in the loop
    steps         batches of 48 samples that are trained in the loop; 0 keeps the model's weights
    duration      ms for which a sample is shown
    random_state  seeds the first weights, the batches and the chips' noise

    After fit(), `codes_` holds each layer's signed codes, by input and neuron, and `loss_curve_`
    the loss at each step in the loop.
    """

    classes_: Array
    _low: Floats
    _span: Floats
    _seed: int
    _layers: list[RateLayer]
    _plan: Design

    def __init__(
        self,
        hidden: Sequence[int] = (),
        chips: int = 1,
        fidelity: str | Fidelity = "silicon",
        die: int = 0,
        *,
        device: Board | str | PathLike[str] | None = None,
        calibrate: bool = False,
        steps: int = 150,
        duration: float = 120.0,
        random_state: int | np.random.RandomState | None = None,
    ):
        self.hidden = hidden
        self.chips = chips
        self.fidelity = fidelity
        self.die = die
        self.device = device
        self.calibrate = calibrate
        self.steps = steps
        self.duration = duration
        self.random_state = random_state

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.non_deterministic = True  # a sample meets the noise, and the state, of its moment
        return tags

    def _options(self) -> dict[str, Any]:
        """Return the arguments of its setup()."""
        given = {"fidelity": "chip" if self.device else self.fidelity}
        fidelity = simulator.session().options(**given).fidelity
        if fidelity.headroom is None:
            fidelity = replace(fidelity, headroom=HEADROOM)
        return dict(
            chip="ifmem", chips=self.chips, fidelity=fidelity, die=self.die, device=self.device
        )

    def _sizes(self, n_classes: int) -> list[int]:
        """Return the size of each layer, or raise ChipResourceError if they do not fit."""
        hidden = [self.hidden] if isinstance(self.hidden, Integral) else self.hidden
        sizes = [*(whole_number("A hidden layer's size", n, 1) for n in hidden), n_classes]
        available = whole_number("chips", self.chips, 1) * IFMEM.rows
        if sum(sizes) > available:
            raise ChipResourceError(
                f"The classifier has {sum(sizes)} neurons, {n_classes} of them for the classes, "
                f"and {counted(self.chips, 'chip')} can hold {available}. Use smaller hidden "
                f"layers, or chips={-(-sum(sizes) // IFMEM.rows)}.",
                needed=sum(sizes),
                available=available,
                resource="rows",
            )
        return sizes

    def _design(self, layers: list[RateLayer], delay: float) -> Design:
        """Choose the full scale and the input rate for these weights.

        All layers share one full scale, since a row has one inhibitory circuit.
        """
        first, *later = (max(float(np.quantile(abs(x.weights), 0.995)), 0.02) for x in layers)
        kick = max(later, default=min(SHALLOW_KICK, first * UNIT_RATE / USUAL_INPUT_RATE))
        kick = max(kick, first * UNIT_RATE / HIGHEST_INPUT_RATE)
        return Design(
            top_kick=kick,
            input_rate=first * UNIT_RATE / kick,
            duration=round(self.duration, 1),
            delay=delay,
        )

    def _pretrain(
        self, x: Floats, labels: Ints, sizes: list[int], rng: np.random.Generator
    ) -> list[RateLayer]:
        """Return the rate model, trained in floating point within the chips' synapses."""
        layers = rate_model.new_layers(x, sizes, rng)
        is_deep = len(sizes) > 1
        kick, n_model_steps = (DEEP_KICK, DEEP_STEPS) if is_deep else (SHALLOW_KICK, SHALLOW_STEPS)
        self._decay = DECAY / len(x) * (0.02 if is_deep else 1.0)

        def descend(n_steps: int, rate: float) -> None:
            for k, layer in enumerate(layers):
                layer.limit(kick * (1.0 if k else HIGHEST_INPUT_RATE / UNIT_RATE))
            descent = Descent(layers, n_steps, rates=[rate] * len(layers), decay=self._decay)
            for _ in range(n_steps):
                at = rng.integers(0, len(x), MODEL_BATCH)
                seen = [x[at]]
                for layer in layers:
                    exact = rate_model.activities([layer], seen[-1])[1]
                    seen.append(exact + (exact > 0) * rng.normal(0.0, MODEL_NOISE, exact.shape))
                descent.step(seen, labels[at])

        descend(n_model_steps, MODEL_RATE)
        merging = max(m for m in IFMEM.mergings if sum(sizes) <= self.chips * IFMEM.rows // m)
        for layer in layers:  # one synapse of each sign is the bias's
            layer.restrict(
                *(merging * IFMEM.inputs_per_row(r) - 1 for r in ("excitatory", "inhibitory"))
            )
        descend(n_model_steps // 3, MODEL_RATE / 3)
        return layers

    def fit(self, X: ArrayLike, y: ArrayLike) -> "ChipClassifier":
        """Train on samples by features, and their labels. If that fails, nothing changes."""
        trained = copy(self)
        trained._fit(X, y)
        self.__dict__ = trained.__dict__  # in one step, which Ctrl-C cannot split
        return self

    def _fit(self, X: ArrayLike, y: ArrayLike) -> None:
        x, y = validate_data(self, X, y, dtype=np.float64)
        check_classification_targets(y)
        classes, labels = np.unique(y, return_inverse=True)
        sizes, n_steps = self._sizes(classes.size), whole_number("steps", self.steps, 0)
        board = simulator.session().options(**self._options()).device
        delay = board.loop if board else 0.1
        shortest = 2 * len(sizes) * (SETTLING + delay)
        if not (isinstance(self.duration, Real) and shortest <= float(self.duration) < np.inf):
            raise ValueError(
                f"The duration is {self.duration!r}, and for {counted(len(sizes), 'layer')} it "
                f"takes {shortest:g} ms or more. Use a longer one."
            )
        self._seed = int(check_random_state(self.random_state).randint(2**31 - 1))
        rng = np.random.default_rng(self._seed)
        low, high = np.quantile(x, [OUTLIERS, 1 - OUTLIERS], axis=0)
        low, high = np.where(high > low, [low, high], [x.min(axis=0), x.max(axis=0)])
        self._low, self._span = low, np.where(high > low, high - low, np.inf)
        x = self._scaled(x)
        self._layers = layers = self._pretrain(x, labels, sizes, rng=rng)
        self._plan = plan = self._design(layers, delay)
        for k, layer in enumerate(layers):
            layer.limit(plan.peak(k))
        self.calibration_: Calibration | None = None
        rates = [LOOP_RATE * plan.peak(k) for k in range(len(layers))]
        descent = Descent(layers, n_steps, rates=rates, decay=self._decay)
        self.loss_curve_: list[float] = []
        with self._network() as network:
            if self.calibrate:
                network.prepare(x[rng.integers(0, len(x), 2 * BATCH)])
                self.calibration_ = calibrate()
            with progress_bar("training", n_steps, "step") as bar:
                for _ in range(n_steps):
                    at = rng.integers(0, len(x), BATCH)
                    self.loss_curve_.append(descent.step(network.show(x[at]), labels[at]))
                    network.write()
                    bar.update()
        self.codes_ = [plan.codes(k, layer.weights) for k, layer in enumerate(layers)]
        self.classes_ = classes

    def _scaled(self, x: Floats) -> Floats:
        """Return the features as shares of their ranges in the training set."""
        return np.asarray(((x - self._low) / self._span).clip(0.0, 1.0))

    def _checked(self, X: ArrayLike) -> Floats:
        check_is_fitted(self, "classes_")
        return self._scaled(validate_data(self, X, dtype=np.float64, reset=False))

    @contextmanager
    def _network(self) -> Iterator[SpikingNetwork]:
        """Build the network in a simulation of its own. A calibration serves only its die."""
        found = self.calibration_
        calibration = found if found and found.die == self.die else None
        with ONE_ON_A_BOARD if self.device else nullcontext(), simulator.set_aside():
            control.setup(**self._options(), rng_seed=self._seed, calibration=calibration)
            yield SpikingNetwork(self._layers, self._plan)

    def _outputs(self, X: ArrayLike) -> Floats:
        """Return the activity of each output neuron for each sample."""
        x = self._checked(X)
        with self._network() as network:
            parts = [network.show(x[at : at + PORTION])[-1] for at in range(0, len(x), PORTION)]
        return np.concatenate(parts)

    def predict(self, X: ArrayLike) -> Array:
        """Return the class whose neuron fires most; the first class if none fires."""
        winners = self._outputs(X).argmax(axis=1)
        return np.asarray(self.classes_[winners])

    def predict_proba(self, X: ArrayLike) -> Floats:
        """Return the softmax of the output neurons' rates, on which they were trained."""
        outputs = self._outputs(X)
        return rate_model.probabilities(self._layers, outputs)

    def encode(self, X: ArrayLike) -> list[Floats]:
        """Return each input's spike times in ms, for these samples one after the other."""
        x = self._checked(X)
        return self._plan.trains(x, 0.0)

    def energy(self, X: ArrayLike) -> float:
        """Return the estimated J of one inference, as a mean over samples; see run_report()."""
        x = self._checked(X)
        with self._network() as network:
            for at in range(0, len(x), PORTION):
                network.show(x[at : at + PORTION])
            return control.report_on(simulator.state).total_energy / len(x)

    def save_image(self, path: str | PathLike[str]) -> None:
        """Save the network for load_image(). Give its "input" encode(), and record its "output"."""
        check_is_fitted(self, "classes_")
        with self._network():
            saving.save_image(path)
