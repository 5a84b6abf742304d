"""The neuron equation's coefficients for one step, as pyx/neurons/neurons.pxd lists them."""

import numpy as np

from .._core.neurons import ChannelCoefficient, Coefficient, Feature
from .._core.paths import FastPath, FastPaths
from .._util.grid import TimeGrid
from .dynamics import Dynamics, Values
from .propagators import second_order, third_order

FLAT_GATE = 100.0  # above this many times I_th, the gate is within 1% of 1
FASTEST_DECAY = 1e-100  # in a step; as good as zero, but it can be divided by
REFRACTORY_RESOLUTION = 1e-3  # ms; as in NEST, the period is rounded to this, then up to a step


def noise_interval(grid: TimeGrid) -> int:
    """Return the steps between the kicks that stand for noise: 1 ms, which membranes smooth."""
    return max(int(grid.nearest(1.0)), 1)


def features_of(d: Dynamics) -> int:
    """Return the sum of the Features that an equation has."""
    # The kernels look at the floor, and at the feedback's shape, only together with the gate.
    has_floor = d.low_power is None and np.isfinite(d.floor).any()
    flags = {
        Feature.GATED: has_floor or any(map(np.any, (d.knee, d.gain_slope, d.saturation))),
        Feature.CONDUCTANCES: any(c.reversal is not None for c in d.channels),
        Feature.RISING: any(c.tau_rise is not None for c in d.channels),
        Feature.JUMPS: d.jumps,
        Feature.NONLINEAR: d.nonlinear or any(map(np.any, (d.sink, d.shunt, d.gain, d.gain_slope))),
        Feature.LOW_POWER: d.low_power is not None,
    }
    return sum(feature for feature, present in flags.items() if present)


def suits_leaky_kernel(features: int, n_channels: int, substeps: int, *, paths: FastPaths) -> bool:
    """Return whether the kernel of pyx/neurons/leaky.pxd can and may integrate such neurons."""
    if n_channels != 2 or substeps != 1 or not paths.allows(FastPath.LEAKY_KERNEL):
        return False
    return features == 0 or (features == Feature.GATED and paths.allows(FastPath.HELD_GATE))


def discretise(d: Dynamics, features: int, grid: TimeGrid, substeps: int) -> dict[int, Values]:
    """Return the coefficients for one integration step, by their index in the core."""
    h = grid.dt / substeps
    # Linear neurons get the exact effect of their input; the others its mean over the step.
    is_linear = not features & (Feature.CONDUCTANCES | Feature.NONLINEAR)
    membrane = d.leak if is_linear else 0.0
    refractory = np.round(np.divide(d.refractory, REFRACTORY_RESOLUTION)) * REFRACTORY_RESOLUTION
    # Uniform kicks of this half-width keep up a standard deviation of 1 against the leak.
    kick = np.sqrt(-3 * np.expm1(-2 * noise_interval(grid) * grid.dt / d.noise_time))
    table: dict[int, Values] = {
        Coefficient.LEAK: -np.expm1(-d.leak * h) if is_linear else d.leak * h,
        Coefficient.TARGET: d.target,
        Coefficient.RESISTANCE: d.resistance,
        Coefficient.THRESHOLD: d.threshold,
        Coefficient.RESET: d.reset,
        Coefficient.REFRACTORY: grid.ceiling(refractory).astype(float),
        Coefficient.FLOOR: d.floor,
        Coefficient.STEEP_BELOW: d.floor + FLAT_GATE * np.asarray(d.knee),
        Coefficient.KNEE: d.knee,
        Coefficient.POLE: d.pole,
        Coefficient.SINK: d.sink * h,
        Coefficient.SHUNT: d.shunt * h,
        Coefficient.W_RELAXATION: -np.expm1(-h / d.tau_w),
        Coefficient.W_COUPLING: d.w_coupling,
        Coefficient.W_ORIGIN: d.w_origin,
        Coefficient.W_JUMP: d.w_jump,
        Coefficient.W_KNEE: d.w_knee,
        Coefficient.W_FLOOR: d.w_floor,
        Coefficient.GAIN: d.gain * h,
        Coefficient.GAIN_SLOPE: d.gain_slope * h,
        Coefficient.CENTRE: d.centre,
        Coefficient.STEEPNESS: d.steepness,
        Coefficient.SATURATION: d.saturation,
        Coefficient.KICK: d.noise * kick,
        Coefficient.KICK_SLOPE: d.noise_slope * kick,
    }
    if d.low_power:
        table[Coefficient.DRAIN] = d.low_power.drain * h
        table[Coefficient.SOFTNESS] = d.low_power.softness
        table[Coefficient.W_GROWTH] = d.low_power.growth
        table[Coefficient.SHUNT] = d.shunt  # an exponent here, not a rate
    for k, channel in enumerate(d.channels):
        first = Coefficient.CHANNEL_COEFFICIENTS + k * ChannelCoefficient.PER_CHANNEL
        decay = 1 / channel.tau
        entries: dict[int, Values] = {
            ChannelCoefficient.DECAY: np.maximum(np.exp(-decay * h), FASTEST_DECAY),
            ChannelCoefficient.EFFECT: channel.effect * second_order(membrane, decay, h),
            ChannelCoefficient.REVERSAL: 0.0 if channel.reversal is None else channel.reversal,
        }
        entries[ChannelCoefficient.ONSET] = channel.onset
        if np.any(channel.mirror):
            entries[ChannelCoefficient.MIRROR] = channel.mirror
            entries[ChannelCoefficient.MIRROR_RATE] = decay * h / channel.mirror
            entries[ChannelCoefficient.MIRROR_EFFECT] = (
                channel.effect * channel.tau * channel.mirror
            )
        if channel.tau_rise is not None:
            rise = 1 / channel.tau_rise
            entries[ChannelCoefficient.RISE_DECAY] = np.exp(-rise * h)
            entries[ChannelCoefficient.RISE_FEED] = second_order(decay, rise, h)
            entries[ChannelCoefficient.RISE_EFFECT] = channel.effect * third_order(
                membrane, decay, rise, h=h
            )
        elif features & Feature.RISING:  # among rising channels, all input enters by the rise
            entries[ChannelCoefficient.RISE_FEED] = entries[ChannelCoefficient.DECAY]
            entries[ChannelCoefficient.RISE_EFFECT] = entries[ChannelCoefficient.EFFECT]
        table.update({first + index: values for index, values in entries.items()})
    return table
