"""One chip balances a pole on a cart, whose physics does not wait for it.

    python examples/pole_balancer.py                         on the emulator
    python examples/pole_balancer.py tcp://127.0.0.1:50001   on a board, such as `ifmem board`

The cart and the pole are those of Barto, Sutton & Anderson (1983), without friction. Each of their
four variables drives two groups of Poisson sources, one for each sign. The weights are the gains
of a linear controller, chosen by hand, and the force is the difference of two pools' rates.
"""

import sys
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np

import pyNN_ifmem as sim

PERIOD, DURATION = 20.0, 10_000.0  # ms
GRAVITY, CART, POLE, HALF_LENGTH = 9.8, 1.0, 0.1, 0.5  # m/s^2, kg, kg, m
TRACK, FALLEN = 2.4, np.radians(30.0)  # m and rad, to either side
SHOVE, SHOVE_PERIOD = 0.25, 2000  # rad/s, to each side in turn, every so many ms

# For position, velocity, angle and angular velocity, in SI units:
RANGES = np.array([2.4, 2.0, 0.3, 1.2])  # the values that give the top rate
GAINS = np.array([1.0, 2.0, 36.0, 10.0])  # N for each unit
GROUP, POOL = 24, 16  # sources for each variable and sign; neurons for each direction
TOP_RATE = 500.0  # Hz
WEIGHT_PER_NEWTON, NEWTONS_PER_HZ = 0.002, 0.07  # the weights are in nA


class CartPole:
    """The physics, which is at the time `t` in ms. It stands still once the pole has fallen."""

    def __init__(self):
        self.t, self.force = 0, 0.0
        self.state = np.array([0.0, 0.0, 0.05, 0.0])
        self.history = [self.state]

    @property
    def has_fallen(self):
        return abs(self.state[0]) > TRACK or abs(self.state[2]) > FALLEN

    def advance(self, t):
        """Go on to a time under the present force, in steps of 1 ms."""
        while self.t < t and not self.has_fallen:
            x, speed, angle, spin = self.state.tolist()
            sin, cos, mass = np.sin(angle), np.cos(angle), CART + POLE
            push = (self.force + POLE * HALF_LENGTH * spin**2 * sin) / mass
            turning = (GRAVITY * sin - cos * push) / (HALF_LENGTH * (4 / 3 - POLE * cos**2 / mass))
            speed += (push - POLE * HALF_LENGTH * turning * cos / mass) / 1000
            spin += turning / 1000
            self.t += 1
            if self.t % SHOVE_PERIOD == 0:
                spin += SHOVE * (-1) ** (self.t // SHOVE_PERIOD)
            self.state = np.array([x + speed / 1000, speed, angle + spin / 1000, spin])
            self.history.append(self.state)


def build(device, *, is_shuffled):
    """The sensors, and the neurons that push to the right and then those that push to the left."""
    sim.setup(chip="ifmem2", chips=1, device=device)
    sensors = sim.Population(8 * GROUP, sim.SpikeSourcePoisson(rate=0.0), label="sensors")
    cell = sim.IF_curr_exp(cm=0.25, tau_m=20.0, tau_refrac=1.0, tau_syn_E=5.0, i_offset=0.17)
    motors = sim.Population(2 * POOL, cell, label="motors")
    rng = np.random.default_rng(0)
    rows = []
    for neuron in range(2 * POOL):
        for variable, weight in enumerate(WEIGHT_PER_NEWTON * GAINS * RANGES):
            group = rng.integers(8) if is_shuffled else 4 * (neuron // POOL) + variable
            # Each neuron hears its own half of a group, so that a pool does not fire in step.
            heard = GROUP * group + rng.choice(GROUP, GROUP // 2, replace=False)
            rows += [(source, neuron, weight, 1.0) for source in heard]
    sim.Projection(sensors, motors, sim.FromListConnector(rows), sim.StaticSynapse())
    motors.record("spikes")
    return sensors, motors


class Controller:
    """The callback. A board gives it the time of its own clock, which runs on between calls."""

    def __init__(self, sensors, motors):
        self.sensors, self.motors, self.world = sensors, motors, CartPole()
        self.t, self.lead, self.command = 0.0, 0, 0.0

    def __call__(self, t):
        self.world.advance(t)
        # A command takes time to work out, so the motor follows it only from the next call on.
        self.world.force = self.command
        counts = np.array(list(self.motors.get_spike_counts().values()))
        lead = counts[:POOL].sum() - counts[POOL:].sum()
        if t > self.t:
            self.command = NEWTONS_PER_HZ * 1000 * (lead - self.lead) / POOL / (t - self.t)
        self.t, self.lead = t, lead
        shares = np.zeros(4) if self.world.has_fallen else self.world.state / RANGES
        self.sensors.set(rate=np.repeat(TOP_RATE * np.append(shares, -shares).clip(0, 1), GROUP))
        return t + PERIOD


def balance(device=None, *, is_shuffled=False, duration=DURATION):
    """The cart and pole after a run, and the run's report."""
    controller = Controller(*build(device, is_shuffled=is_shuffled))
    sim.run(duration, callbacks=[controller])
    return controller.world, sim.run_report()


def experiment(device=None, duration=DURATION):
    return {
        "wired": balance(device, duration=duration),
        "shuffled": balance(device, is_shuffled=True, duration=min(duration, 3000.0)),
    }


def report(results):
    for name, (world, run) in results.items():
        widest = np.degrees(np.abs(world.history).max(axis=0)[2])
        if world.has_fallen:
            print(f"{name}: the pole falls after {world.t / 1000:.1f} s")
        else:
            print(f"{name}: the pole stands for {world.t / 1000:g} s, within {widest:.1f} degrees")
        if run.loop:
            print(f"    {run.loop}")


def plot(results):
    figure, (angles, places) = plt.subplots(2, figsize=(8, 5), layout="constrained", sharex=True)
    for name, (world, _) in results.items():
        history = np.array(world.history)
        times = np.arange(len(history)) / 1000
        angles.plot(times, np.degrees(history[:, 2]), label=name)
        places.plot(times, history[:, 0])
    angles.set(ylabel="pole (degrees)")
    angles.legend()
    places.set(xlabel="time (s)", ylabel="cart (m)")
    return figure


if __name__ == "__main__":
    results = experiment(*sys.argv[1:2])
    report(results)
    Path("results").mkdir(exist_ok=True)
    plot(results).savefig("results/pole_balancer.png")
