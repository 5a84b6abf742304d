"""The low-power neuron and the current-mirror integrator (Indiveri et al. 2006).

With u = v - floor, per integration step:

    dv = leak (target - floor) + synaptic input + gain exp((v - centre) steepness)
         - (drain + sink w exp(shunt u)) (1 - exp(-u / softness))

The layout is that of neurons.pxd. pyNN_ifmem/chips/low_power.py has the circuit's own terms.
"""

from libc.math cimport copysign, exp, fabs, log1p
from libc.stdint cimport int64_t

from .neurons cimport (
    CENTRE, CHANNEL_COEFFICIENTS, CHANNEL_STATES, CONDUCTANCES, DECAY, DRAIN, EFFECT, FLOOR, GAIN,
    INJECTED, LANES, LEAK, MIRROR, MIRROR_EFFECT, MIRROR_RATE, ONSET, PER_CHANNEL, REFRACTORY,
    RELEASE, RESET, RESISTANCE, REVERSAL, SHUNT, SINK, SOFTNESS, STEEPNESS, TARGET, THRESHOLD, V,
    W, W_GROWTH, W_JUMP, W_RELAXATION, Firings, NeuronGroup, note_spike,
)

cdef double NEGLIGIBLE = 25.0  # an exponent; exp(-25) is lost beside 1
cdef double DARK = 0.05  # a mirror's dark current, as a share of its MIRROR current


cdef inline double at(const double* lane, int index) noexcept nogil:
    """Return one field of a neuron's state or coefficients."""
    return lane[index * <int>LANES]


cdef inline double membrane_rate(double v, double w, const double* c) noexcept nogil:
    """Return what the feedback and the drain add to v in one integration step."""
    cdef double u = v - at(c, FLOOR), drain = at(c, DRAIN)
    if w != 0.0:
        drain += at(c, SINK) * w * exp(at(c, SHUNT) * u)
    if u < NEGLIGIBLE * at(c, SOFTNESS):
        drain *= 1.0 - exp(-u / at(c, SOFTNESS))
    return at(c, GAIN) * exp((v - at(c, CENTRE)) * at(c, STEEPNESS)) - drain


cdef inline double step_mirror(double* value, double amount, const double* ck) noexcept nogil:
    """Advance a current mirror, and return its effect on v.

    Input multiplies the current, which then falls as 1/t.
    """
    cdef double excess = 0.0, fall, exponent = fabs(amount) / at(ck, MIRROR)
    if amount != 0.0:
        excess = max(exponent - NEGLIGIBLE, 0.0)  # such a current is gone within the step
        value[0] = copysign(
            max(fabs(value[0]), DARK * at(ck, MIRROR)) * exp(exponent - excess), amount
        )
    if value[0] == 0.0:
        return 0.0
    fall = fabs(value[0]) * at(ck, MIRROR_RATE)
    value[0] /= 1.0 + fall
    return copysign(log1p(fall) + excess, value[0]) * at(ck, MIRROR_EFFECT)


cdef inline double step_channels(
    NeuronGroup group, double* state, const double* c, double* inputs
) noexcept nogil:
    """Take the input, advance the channels, and return their effect on v."""
    cdef double effect, amount, push = 0.0, v = at(state, V)
    cdef double* value
    cdef const double* ck
    cdef int k
    for k in range(group.channels):
        ck = c + (CHANNEL_COEFFICIENTS + k * <int>PER_CHANNEL) * <int>LANES
        value = state + (CHANNEL_STATES + 2 * k) * <int>LANES
        amount = at(inputs, k)
        inputs[k * <int>LANES] = 0.0
        if at(ck, MIRROR) > 0.0:
            effect = step_mirror(value, amount, ck)
        else:
            effect = (value[0] + amount) * at(ck, EFFECT)
            value[0] = (value[0] + amount) * at(ck, DECAY)
        if group.features & CONDUCTANCES:  # implicit, so that v never passes the reversal
            effect *= (at(ck, REVERSAL) - v) / (1.0 + 0.5 * effect + 0.5 * max(effect - 2.0, 0.0))
        if at(ck, ONSET) > at(c, FLOOR):  # a differential pair lets the current through
            effect /= 1.0 + exp((at(ck, ONSET) - v) / at(c, SOFTNESS))
        push += effect
    return push


cdef inline bint step_neuron(
    NeuronGroup group, double* state, const double* c, double* inputs, double now
) noexcept nogil:
    """Take one time step by the midpoint rule, and return whether the neuron fires."""
    cdef double push, middle, w, v
    cdef int _substep
    for _substep in range(group.substeps):
        v, w = at(state, V), at(state, W) * (1.0 - 0.5 * at(c, W_RELAXATION))
        state[<int>W * <int>LANES] *= 1.0 - at(c, W_RELAXATION)
        push = step_channels(group, state, c, inputs)
        if now < at(state, RELEASE) or v >= at(c, THRESHOLD):
            continue
        push += at(c, LEAK) * (
            at(c, TARGET) - at(c, FLOOR) + at(c, RESISTANCE) * at(state, INJECTED)
        )
        middle = v + 0.5 * (push + membrane_rate(v, w, c))
        middle = min(max(middle, at(c, FLOOR)), at(c, THRESHOLD))
        state[<int>V * <int>LANES] = max(v + push + membrane_rate(middle, w, c), at(c, FLOOR))
    if now < at(state, RELEASE) or at(state, V) < at(c, THRESHOLD):
        return False
    state[<int>V * <int>LANES] = at(c, RESET)
    state[<int>W * <int>LANES] += at(c, W_JUMP) + at(c, W_GROWTH) * at(state, W)
    state[<int>RELEASE * <int>LANES] = now + at(c, REFRACTORY) + 1.0
    return True


cdef void advance_low_power(
    NeuronGroup group, int64_t start, int steps, Firings firings
) noexcept nogil:
    """Integrate the neurons that `firings` names for these steps, one neuron at a time."""
    cdef Py_ssize_t neuron, block, lane
    cdef double* row
    cdef int64_t step
    for step in range(start, start + steps):
        row = firings.inputs + (step & firings.mask) * firings.stride + group.first_slot
        for neuron in range(firings.first, firings.end):
            block, lane = neuron // <int>LANES, neuron % <int>LANES
            if step_neuron(
                group, &group.state[block, 0, lane],
                &group.coefficients[group.entry_of_block[block], 0, lane],
                inputs=row + block * group.channels * <int>LANES + lane, now=step,
            ):
                note_spike(firings, step, group.first_cell + neuron)
