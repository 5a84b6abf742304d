"""A scikit-learn classifier whose predictions are the spikes of one die."""

from collections.abc import Sequence
from numbers import Real
from os import PathLike

import numpy as np
from numpy.typing import ArrayLike
from sklearn.utils.multiclass import check_classification_targets
from sklearn.utils.validation import check_is_fitted, validate_data

from .. import control
from .._util.arrays import Floats, Ints
from .._util.progress import progress_bar
from ..exceptions import counted
from ..fidelity import Fidelity
from ..mapping.corrections import Calibration
from ..runtime.board.settings import Board
from ..runtime.options import whole_number
from ..tools.calibration import calibrate
from . import rate_model
from .base import DieClassifier
from .descent import BATCH
from .rate_model import Descent, RateLayer
from .spiking import HEADROOM, SETTLING, UNIT_RATE, Design, SpikingNetwork

# All of these were chosen on validation sets, and on dies from 100 on.
MODEL_BATCH = 128  # samples
SHALLOW_STEPS, DEEP_STEPS = 1500, 4500  # of the model, without and with hidden layers
MODEL_RATE, LOOP_RATE = 0.02, 0.01  # of the descent; in the loop, as a share of the top code
MODEL_NOISE = 0.02  # on each activity, so that the model leans on nothing finer than spikes show
DECAY = 10.0  # of the weights, over the number of samples; a tenth of that with hidden layers
# What the top code adds to v, as a share of the way to threshold, without and with hidden layers.
# More would take gains at which the synapse circuits are far from linear.
SHALLOW_KICK, DEEP_KICK = 0.25, 0.5
USUAL_INPUT_RATE, HIGHEST_INPUT_RATE = 500.0, 1500.0  # Hz, of a feature at its highest
OUTLIERS = 0.005  # the share of a feature's values, at each end, that is clipped


class ChipClassifier(DieClassifier):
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

    _headroom = HEADROOM
    _low: Floats
    _span: Floats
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
        for layer in layers:  # one synapse of each sign is the bias's
            layer.restrict(*(n - 1 for n in self._synapses(sizes)))
        descend(n_model_steps // 3, MODEL_RATE / 3)
        return layers

    def _fit(self, X: ArrayLike, y: ArrayLike) -> None:
        x, y = validate_data(self, X, y, dtype=np.float64)
        check_classification_targets(y)
        classes, labels = np.unique(y, return_inverse=True)
        sizes = self._sizes(self.hidden, classes.size)
        n_steps, delay = whole_number("steps", self.steps, 0), self._shortest_delay()
        shortest = 2 * len(sizes) * (SETTLING + delay)
        if not (isinstance(self.duration, Real) and shortest <= float(self.duration) < np.inf):
            raise ValueError(
                f"The duration is {self.duration!r}, and for {counted(len(sizes), 'layer')} it "
                f"takes {shortest:g} ms or more. Use a longer one."
            )
        rng = self._new_generator()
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

    def _build(self) -> SpikingNetwork:
        found = self.calibration_
        calibration = found if found and found.die == self.die else None  # it serves one die
        control.setup(**self._options(), rng_seed=self._seed, calibration=calibration)
        return SpikingNetwork(self._layers, self._plan)

    def _probabilities(self, outputs: Floats) -> Floats:
        return rate_model.probabilities(self._layers, outputs)

    def encode(self, X: ArrayLike) -> list[Floats]:
        """Return each input's spike times in ms, for these samples one after the other."""
        x = self._checked(X)
        return self._plan.trains(x, 0.0)
