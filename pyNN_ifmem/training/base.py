"""What the classifiers share: the die, a simulation of their own, and the reading of outputs."""

import threading
from abc import ABC, abstractmethod
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, nullcontext
from copy import copy
from dataclasses import replace
from numbers import Integral
from os import PathLike
from typing import Any, ClassVar, TypeVar

import numpy as np
from numpy.typing import ArrayLike
from sklearn.base import BaseEstimator, ClassifierMixin
from sklearn.utils import check_random_state
from sklearn.utils.validation import check_is_fitted

from .. import control, simulator
from .._util.arrays import Array, Floats
from ..chips import IFMEM
from ..exceptions import ChipResourceError, counted
from ..fidelity import Fidelity
from ..runtime.board.settings import Board
from ..runtime.options import whole_number
from ..tools import saving
from .descent import PORTION

ONE_ON_A_BOARD = threading.RLock()  # scikit-learn may fit in several threads
Fitted = TypeVar("Fitted", bound="DieClassifier")


class DieClassifier(ClassifierMixin, BaseEstimator, ABC):
    """A classifier whose prediction is the output neuron that fires most on one die."""

    _headroom: ClassVar[float]  # mV, unless the fidelity has its own
    chips: int
    fidelity: str | Fidelity
    die: int
    device: Board | str | PathLike[str] | None
    random_state: int | np.random.RandomState | None
    classes_: Array
    _seed: int

    @abstractmethod
    def _fit(self, X: Any, y: ArrayLike) -> None:
        """Train, and set `classes_` last."""

    @abstractmethod
    def _checked(self, X: Any) -> Any:
        """Return samples as the fitted network takes them."""

    @abstractmethod
    def _build(self) -> Any:
        """Call setup(), and return the network. Its outputs() takes checked samples."""

    @abstractmethod
    def _probabilities(self, outputs: Floats) -> Floats:
        """Return the probability of each class, given what outputs() returned."""

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.non_deterministic = True  # a sample meets the noise, and the state, of its moment
        return tags

    def _options(self) -> dict[str, Any]:
        """Return the arguments of its setup()."""
        given = {"fidelity": "chip" if self.device else self.fidelity}
        fidelity = simulator.session().options(**given).fidelity
        if fidelity.headroom is None:
            fidelity = replace(fidelity, headroom=self._headroom)
        return dict(
            chip="ifmem", chips=self.chips, fidelity=fidelity, die=self.die, device=self.device
        )

    def _shortest_delay(self) -> float:
        """Return the least ms from one neuron to another that its device can serve."""
        board = simulator.session().options(**self._options()).device
        return board.loop if board else 0.1

    def _sizes(self, hidden: Any, n_classes: int) -> list[int]:
        """Return the size of each layer, or raise ChipResourceError if they do not fit."""
        hidden = [hidden] if isinstance(hidden, Integral) else hidden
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

    def _synapses(self, sizes: Sequence[int]) -> tuple[int, int]:
        """Return how many excitatory and inhibitory synapses each of these neurons can have."""
        merging = max(m for m in IFMEM.mergings if sum(sizes) <= self.chips * IFMEM.rows // m)
        return (
            merging * IFMEM.inputs_per_row("excitatory"),
            merging * IFMEM.inputs_per_row("inhibitory"),
        )

    def _new_generator(self) -> np.random.Generator:
        """Draw the seed of this fit and of its chips' noise, and return a generator with it."""
        self._seed = int(check_random_state(self.random_state).randint(2**31 - 1))
        return np.random.default_rng(self._seed)

    def fit(self: Fitted, X: Any, y: ArrayLike) -> Fitted:
        """Train on samples and their labels. If that fails, nothing changes."""
        trained = copy(self)
        trained._fit(X, y)
        self.__dict__ = trained.__dict__  # in one step, which Ctrl-C cannot split
        return self

    @contextmanager
    def _network(self) -> Iterator[Any]:
        """Build the network in a simulation of its own."""
        with ONE_ON_A_BOARD if self.device else nullcontext(), simulator.set_aside():
            yield self._build()

    def _outputs(self, X: Any) -> Floats:
        """Return the activity of each output neuron for each sample."""
        x = self._checked(X)
        with self._network() as network:
            parts = [network.outputs(x[at : at + PORTION]) for at in range(0, len(x), PORTION)]
        return np.concatenate(parts)

    def predict(self, X: Any) -> Array:
        """Return the class whose neuron fires most; the first of them if several do."""
        winners = self._outputs(X).argmax(axis=1)
        return np.asarray(self.classes_[winners])

    def predict_proba(self, X: Any) -> Floats:
        """Return the softmax of the output neurons' activities, on which they were trained."""
        return self._probabilities(self._outputs(X))

    def energy(self, X: Any) -> float:
        """Return the estimated J of one inference, as a mean over samples; see run_report()."""
        x = self._checked(X)
        with self._network() as network:
            for at in range(0, len(x), PORTION):
                network.outputs(x[at : at + PORTION])
            return control.report_on(simulator.state).total_energy / len(x)

    def save_image(self, path: str | PathLike[str]) -> None:
        """Save the network for load_image(). Give its "input" encode(), and record its "output"."""
        check_is_fitted(self, "classes_")
        with self._network():
            saving.save_image(path)
