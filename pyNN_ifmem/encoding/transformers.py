"""The encoders as steps of a scikit-learn Pipeline."""

from typing import Any

from numpy.typing import ArrayLike

from .signals import Counts, bands, delta

try:
    from sklearn.base import BaseEstimator, TransformerMixin
except ImportError:
    raise ImportError(
        'The transformers need scikit-learn: pip install "pyNN_ifmem[training]". The functions '
        "delta() and bands() do not."
    ) from None


class Encoder(TransformerMixin, BaseEstimator):
    """A transformer that learns nothing."""

    def fit(self, X: ArrayLike, y: ArrayLike | None = None) -> "Encoder":
        """Do nothing, since the encoding is fixed."""
        return self

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.requires_fit = False
        tags.input_tags.three_d_array = True
        return tags


class DeltaModulator(Encoder):
    """`delta()` as a transformer, with the same arguments."""

    def __init__(self, threshold: float | ArrayLike = 0.05, *, pool: int = 1):
        self.threshold = threshold
        self.pool = pool

    def transform(self, X: ArrayLike) -> Counts:
        """Return the counts of rises and falls."""
        return delta(X, **self.get_params())


class BandFilters(Encoder):
    """`bands()` as a transformer, with the same arguments."""

    def __init__(
        self,
        rate: float,
        n_bands: int = 16,
        step: float = 10.0,
        *,
        low: float | None = None,
        high: float | None = None,
        decibels: float = 40.0,
        loudest: float | None = None,
    ):
        self.rate = rate
        self.n_bands = n_bands
        self.step = step
        self.low = low
        self.high = high
        self.decibels = decibels
        self.loudest = loudest

    def transform(self, X: ArrayLike) -> Counts:
        """Return the counts of each band's spikes."""
        return bands(X, **self.get_params())
