"""The triplet circuit of Azghadi et al. (2013), as the voltages of its four integrators.

An integrator is a current mirror with a switch and a capacitor between its two gates. A pulse
closes the switch, and the capacitor charges to the gate voltage of the input current. The switch
then opens and spills its channel's charge on it, and a leak takes the voltage down linearly.

Each side has two integrators. Its spike samples its pair integrator, whose input is a bias plus
the output of the other side's triplet integrator. One pulse later it samples its own triplet
integrator. During the first pulse, the other side's pair integrator moves the weight.

The units are mV, nA, pF and fC. Times are in ms of biology, which are microseconds of the circuit.
A spike sees strictly earlier spikes only, as in timing.pyx.
"""

from libc.math cimport exp, expm1, fabs, log, log1p, sqrt
from libc.stdint cimport int32_t, int64_t

from .plasticity cimport PlasticPathway, Terminals
from .synapses cimport POST, PRE, row_for

import numpy as np

# From the paper:
cdef double PULSE = 1.0
cdef double WEIGHT_CAPACITANCE = 10.0
cdef double SUPPLY = 3300.0
# Assumed:
cdef double SWING = 1000.0  # mV that stand for w_max
cdef double EDGE = 0.01  # the time in which a pulse falls
# Of the transistors in mapping/triplet_netlist.py:
cdef double KAPPA = 0.757
cdef double E_FOLD = 26.1 / KAPPA
cdef double DARK_CURRENT = 55.1e-6
cdef double SPECIFIC_CURRENT = 453.0  # 2 mu C_ox (W / L) U_T^2 / kappa
cdef double THRESHOLD = E_FOLD * log(SPECIFIC_CURRENT / DARK_CURRENT)
cdef double CHANNEL_CAPACITANCE = 3.34e-3  # C_ox W L
cdef double OVERLAP_CAPACITANCE = 0.126e-3
cdef double HELD_CAPACITANCE = 0.103  # the paper's 100 fF, a gate and two junctions
cdef double INPUT_CAPACITANCE = 0.004  # on the other side of the switch
cdef double CAPACITANCE = HELD_CAPACITANCE + INPUT_CAPACITANCE
# A mirror's output has more drain voltage than its input, which acts as so many mV on its gate.
# Measured on mirrors of OpenRAM's 0.35 um models. The last two include a p-type mirror.
cdef double POTENTIATION_LIFT = 8.0
cdef double DEPRESSION_LIFT = 21.0
cdef double TRIPLET_LIFT = 29.0


cdef struct Biases:  # of the integrators that one side's spikes sample
    double pair, pair_leak, triplet, triplet_leak


cdef struct Sample:  # what a spike left on those integrators, each at the end of its pulse
    double time, pair, triplet


cdef struct Samples:
    Sample latest, earlier  # `earlier` is from before the step of `latest`


cdef inline double root_current(double gate) noexcept nogil:
    """Return the root of a transistor's current over SPECIFIC_CURRENT (Enz et al. 1995)."""
    cdef double x = (gate - THRESHOLD) / (2.0 * E_FOLD)
    return max(x, 0.0) + log1p(exp(-fabs(x)))


cdef inline double gate_for(double current) noexcept nogil:
    """Return the gate voltage at which a transistor passes a current."""
    cdef double root = sqrt(current / SPECIFIC_CURRENT)
    return THRESHOLD + 2.0 * E_FOLD * (root + log(-expm1(-root)))


cdef inline double leaked(double voltage, double leak, double time) noexcept nogil:
    """Return an integrator's voltage this long after the end of its pulse."""
    if voltage <= 0.0:
        return 0.0
    return max(voltage - leak * max(time, 0.0) / HELD_CAPACITANCE, 0.0)


cdef inline double output(double voltage, double lift) noexcept nogil:
    """Return the current that an integrator gives at this voltage."""
    if voltage <= 0.0:
        return 0.0
    cdef double root = root_current(voltage + lift)
    return SPECIFIC_CURRENT * root * root


cdef inline double overdrive(double voltage) noexcept nogil:
    """Return how far a closed switch that passes this voltage is above its threshold."""
    return max(SUPPLY - THRESHOLD - voltage / KAPPA, 0.0)


cdef inline double unrestored(double voltage, double time) noexcept nogil:
    """Return the share that stays of a charge that is spilled evenly over this time.

    The mirror's input transistor restores the rest, by its conductance at this voltage.
    """
    cdef double root = root_current(voltage)
    cdef double conductance = SPECIFIC_CURRENT * root * -expm1(-root) / E_FOLD
    cdef double x = max(time * conductance / CAPACITANCE, 1e-12)
    return -expm1(-x) / x


cdef double sampled(double voltage, double current) noexcept nogil:
    """Return the voltage that a pulse leaves on an integrator with this input current."""
    cdef double goal, progress, spill, opening, dip
    cdef double feedthrough = OVERLAP_CAPACITANCE * SUPPLY / HELD_CAPACITANCE
    current = max(current, DARK_CURRENT)
    goal = gate_for(current)
    # The switch closes: it takes its channel's charge back, and joins the two capacitances.
    voltage += feedthrough + CHANNEL_CAPACITANCE * overdrive(voltage) / CAPACITANCE
    voltage += (goal - voltage) * INPUT_CAPACITANCE / CAPACITANCE
    # C dV/dt = I (1 - exp((V - goal) / E_FOLD)). Below some 50 nA, a pulse ends short of the goal.
    progress = current * PULSE / (CAPACITANCE * E_FOLD)
    voltage = goal - E_FOLD * log(exp((goal - voltage) / E_FOLD - progress) - expm1(-progress))
    # The switch opens slowly, so that nearly all of its charge goes to the larger capacitance.
    spill = CHANNEL_CAPACITANCE * overdrive(voltage) / CAPACITANCE
    opening = EDGE * overdrive(voltage) / SUPPLY
    dip = spill * unrestored(voltage, opening)
    dip = spill * unrestored(voltage - dip / 2.0, opening)
    return max(voltage - dip - feedthrough, 0.0)


cdef double respond(
    Samples* samples, const Biases* biases, int side, double now, double dt
) noexcept nogil:
    """Show a spike to one synapse, and return its change as a fraction of w_max.

    samples   (2,), written: by side
    biases    (2,), read: by side
    now, dt   the spike's time in steps, and the ms of a step
    """
    cdef Sample* own = &samples[side].latest
    cdef const Sample* other = &samples[1 - side].latest
    if other.time == now:
        other = &samples[1 - side].earlier
    cdef const Biases* ours = &biases[side]
    cdef const Biases* theirs = &biases[1 - side]
    cdef double lift = POTENTIATION_LIFT if side == POST else DEPRESSION_LIFT
    cdef double since = (now - other.time) * dt - PULSE
    cdef double charge = PULSE / 6.0 * (  # Simpson's rule
        output(leaked(other.pair, theirs.pair_leak, since), lift)
        + 4.0 * output(leaked(other.pair, theirs.pair_leak, since + PULSE / 2.0), lift)
        + output(leaked(other.pair, theirs.pair_leak, since + PULSE), lift)
    )
    cdef double boost = output(leaked(other.triplet, theirs.triplet_leak, since), TRIPLET_LIFT)
    if own.time != now:
        samples[side].earlier = own[0]
    since = (now - own.time) * dt - PULSE
    own.pair = sampled(leaked(own.pair, ours.pair_leak, since), ours.pair + boost)
    own.triplet = sampled(leaked(own.triplet, ours.triplet_leak, since), ours.triplet)
    own.time = now
    return (charge if side == POST else -charge) / (WEIGHT_CAPACITANCE * SWING)


def blank_samples(Py_ssize_t n_synapses):
    """Return the samples of synapses that have seen no spike.

    The axes are the synapse, the side, latest or earlier, and the fields of Sample.
    """
    samples = np.zeros((n_synapses, 2, 2, 3))
    samples[..., 0] = -np.inf
    return samples


def replay(
    double[:, :, :, ::1] samples, const double[:, :, ::1] biases, const double[:, :] times,
    const int32_t[:, :] sides, double dt,
):
    """Show each synapse its own spikes, and return the change at each.

    samples        (n_synapses, 2, 2, 3), written
    biases         (n_synapses or 1, 2, 4), read: by side, the fields of Biases
    times, sides   (n_synapses, n_spikes), read: in order and in steps of `dt` ms; -inf is none
    """
    cdef Py_ssize_t i, k
    cdef double never = -np.inf
    result = np.zeros((times.shape[0], times.shape[1]))
    cdef double[:, ::1] changes = result
    for i in range(times.shape[0]):
        for k in range(times.shape[1]):
            if times[i, k] != never:
                changes[i, k] = respond(
                    <Samples*>&samples[i, 0, 0, 0],
                    <const Biases*>&biases[row_for(i, biases.shape[0]), 0, 0],
                    sides[i, k], now=times[i, k], dt=dt,
                )
    return result


def change_leaks(
    double[:, :, :, ::1] samples, const double[:, :, ::1] old, const double[:, :, ::1] new,
    double now, double dt,
):
    """Restate the samples so that new leaks act from the step `now` on, and not on the past.

    samples    (n_synapses, 2, 2, 3), written
    old, new   (n_synapses or 1, 2, 2), read: by side, the pair and the triplet leak
    """
    cdef Py_ssize_t i, side, node
    cdef double before, after, since, voltage
    for i in range(samples.shape[0]):
        for side in range(2):
            for node in range(2):
                before = old[row_for(i, old.shape[0]), side, node]
                after = new[row_for(i, new.shape[0]), side, node]
                since = max((now - samples[i, side, 0, 0]) * dt - (1 + node) * PULSE, 0.0)
                if before != after:
                    voltage = leaked(samples[i, side, 0, 1 + node], before, since)
                    if voltage > 0.0:
                        voltage += after * since / HELD_CAPACITANCE
                    samples[i, side, 0, 1 + node] = voltage


cdef class TripletCircuitPathway(PlasticPathway):
    """Synapses that each have a triplet circuit."""

    cdef double[:, :, :, ::1] samples
    cdef const double[:, :, ::1] biases
    cdef double dt

    def use_circuits(self, samples, biases, dt):
        """Take the circuits' state and biases, which are as for replay(), and the ms of a step."""
        self.samples = samples
        self.biases = biases
        self.dt = dt

    cdef void show(
        self, Terminals terminals, int side, Py_ssize_t terminal, int64_t step
    ) noexcept nogil:
        """Show a spike to each synapse of a terminal."""
        cdef Py_ssize_t entry, i
        cdef double change
        for entry in range(terminals.start[terminal], terminals.start[terminal + 1]):
            i = terminals.synapse[entry]
            change = respond(
                <Samples*>&self.samples[i, 0, 0, 0],
                <const Biases*>&self.biases[row_for(i, self.biases.shape[0]), 0, 0],
                side, now=step, dt=self.dt,
            )
            if self.learning:
                self.adjust(i, change)

    cdef void receive(self, int side, Py_ssize_t terminal, int64_t step) noexcept nogil:
        self.write_back(step)
        if side == PRE:
            self.show(self.pre, side, terminal, step=step)
            self.transmit(terminal, step)
        else:
            self.show(self.post, side, terminal, step=step)
