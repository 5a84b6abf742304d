"""A delta modulator and a bank of band-pass filters, as silicon sensors have them."""

import math
from collections.abc import Callable
from numbers import Integral, Real
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy import signal as filters

from .._util.arrays import Floats, Ints

Counts = Ints | list[Ints]
MEL_CORNER = 700.0  # Hz (O'Shaughnessy 1987)


def require_positive(function: str, **numbers: object) -> None:
    """Raise a ValueError unless each of these arguments is a finite number above zero."""
    for name, value in numbers.items():
        if not isinstance(value, Real) or not 0 < float(value) < math.inf:
            raise ValueError(f"{function}() needs a positive number for {name}, not {value!r}.")


def require_count(function: str, name: str, value: object) -> None:
    if not isinstance(value, Integral) or int(value) < 1:
        raise ValueError(f"{function}() needs a whole number from 1 for {name}, not {value!r}.")


def checked(function: str, batch: ArrayLike, first: int = 0) -> Floats:
    """Return samples of one length by sample, time and channel. `first` is the first's number."""
    if np.iscomplexobj(batch):
        raise ValueError(f"{function}() takes real signals. Give the magnitude or the real part.")
    values = np.asarray(batch, float)
    if values.ndim not in (2, 3) or 0 in values.shape[1:]:
        raise ValueError(
            f"{function}() takes signals by sample and time, or by sample, time and channel, but "
            f"got the shape {values.shape}. For a single signal, give [signal]."
        )
    if not np.isfinite(values).all():
        sample, time = np.argwhere(~np.isfinite(values))[0][:2]
        raise ValueError(
            f"{function}(): sample {first + sample} is not finite at index {time}. Fill the gap "
            "or leave the sample out."
        )
    return values if values.ndim == 3 else values[:, :, None]


def for_each(function: str, encode: Callable[[Floats], Ints], samples: ArrayLike) -> Counts:
    """Encode an array at once, or a list of samples of different lengths one by one."""
    is_list = isinstance(samples, list | tuple) or getattr(samples, "dtype", None) == "O"
    own: list[Any] = list(samples) if is_list else []  # type: ignore[arg-type]
    if len({np.shape(sample) for sample in own}) <= 1:
        return encode(checked(function, own or samples))
    channels = {np.shape(sample)[1:] or (1,) for sample in own}
    if len(channels) > 1:
        raise ValueError(
            f"{function}(): past their time axis, the samples have the shapes {sorted(channels)}. "
            "Give all of them the same channels."
        )
    return [encode(checked(function, [sample], k))[0] for k, sample in enumerate(own)]


def delta(signal: ArrayLike, threshold: float | ArrayLike, *, pool: int = 1) -> Counts:
    """Return a spike for each time that a signal has risen or fallen by `threshold`.

    `signal` is by sample, time and channel, or is a list of such samples of different lengths.
    `threshold` is in its unit, and may differ by channel. The result has twice the channels: the
    rises of all, and then the falls. Each of its time steps sums `pool` of the signal's.
    """
    require_count("delta", "pool", pool)
    for value in np.ravel(threshold).tolist() or [None]:
        require_positive("delta", threshold=value)

    def encode(batch: Floats) -> Ints:
        if np.size(threshold) not in (1, batch.shape[2]):
            raise ValueError(
                f"delta() got {np.size(threshold)} thresholds for {batch.shape[2]} channels. Give "
                "one, or one for each."
            )
        # Rounded, so that a rise of exactly one threshold counts.
        levels = np.round((batch - batch[:, :1]) / np.ravel(threshold), 9)
        lowest, highest = np.floor(levels), np.ceil(levels)
        for t in range(1, batch.shape[1]):  # the reference follows to within one threshold
            levels[:, t] = np.clip(levels[:, t - 1], lowest[:, t], highest[:, t])
        changes = np.diff(levels, axis=1, prepend=0.0).astype(np.int64)
        counts = np.concatenate([changes.clip(0), (-changes).clip(0)], axis=2)
        return np.add.reduceat(counts, np.arange(0, batch.shape[1], pool), axis=1)

    return for_each("delta", encode, signal)


def band_edges(n_bands: int, low: float, high: float) -> Floats:
    """Return the Hz at which the bands meet, evenly spaced in mel."""
    return np.geomspace(low + MEL_CORNER, high + MEL_CORNER, n_bands + 1) - MEL_CORNER


def bands(
    sound: ArrayLike,
    rate: float,
    n_bands: int = 16,
    step: float = 10.0,
    *,
    low: float | None = None,
    high: float | None = None,
    decibels: float = 40.0,
    loudest: float | None = None,
) -> Counts:
    """Return spikes whose rates follow the loudness in each of `n_bands` bands of frequency.

    `sound` is by sample and time, at `rate` Hz, or is a list of samples of different lengths. With
    a third axis, each channel gets its own bands. They reach from `low` to `high` Hz, by default
    from 2% to 47.5% of the rate. A band at the rms `loudest` gives a spike in each `step` of ms,
    and one that is `decibels` below gives none. By default that is each sample's own loudest.
    """
    require_count("bands", "n_bands", n_bands)
    require_positive("bands", rate=rate, step=step, decibels=decibels)
    if loudest is not None:
        require_positive("bands", loudest=loudest)
    low, high = 0.02 * rate if low is None else low, 0.475 * rate if high is None else high
    if not 0 < low < high < rate / 2:
        raise ValueError(
            f"bands() needs 0 < low < high < {rate / 2:g} Hz, which is half the rate, but low is "
            f"{low:g} and high is {high:g}."
        )
    per_step = step * rate / 1000
    if per_step < 1:
        raise ValueError(
            f"bands(): a step of {step:g} ms holds no value at {rate:g} Hz. Use at least "
            f"{1000 / rate:g} ms."
        )
    edges = band_edges(n_bands, low, high)
    bank = [
        filters.butter(2, edges[k : k + 2], "bandpass", fs=rate, output="sos")
        for k in range(n_bands)
    ]

    def encode(batch: Floats) -> Ints:
        if batch.shape[1] < per_step:
            raise ValueError(
                f"bands(): a sample has {batch.shape[1]} values, and one step takes {per_step:g}. "
                "The axes are sample, time and channel, so give a single sound as [sound]."
            )
        starts: Ints = np.arange(0, batch.shape[1], per_step).round(6).astype(np.int64)
        starts = starts[starts < batch.shape[1]]
        lengths = np.diff(starts, append=batch.shape[1])[:, None]
        powers = [
            np.add.reduceat(filters.sosfilt(band, batch, axis=1) ** 2, starts, axis=1) / lengths
            for band in bank
        ]
        power = np.stack(powers, axis=3).reshape(len(batch), starts.size, -1)
        top = power.max(axis=(1, 2), keepdims=True) if loudest is None else loudest**2
        share = np.maximum(power / np.maximum(top, 1e-300), 1e-300)
        drive = np.maximum(1 + 10 * np.log10(share) / decibels, 0.0)
        fired = np.floor(drive.cumsum(axis=1) + 1e-9)  # by a cell that integrates without a leak
        return np.diff(fired, axis=1, prepend=0.0).astype(np.int64)

    return for_each("bands", encode, sound)
