"""A learning rule in Python: the calcium rule of Graupner & Brunel (2012), without its noise,
its bistability and the delay of presynaptic calcium. Prints the change after 60 spike pairs."""

import numpy as np

import pyNN_ifmem as sim


class CalciumRule(sim.PlasticityRule):
    default_parameters = dict(tau_ca=20.0, c_pre=1.0, c_post=2.0, theta_d=1.0, theta_p=1.3,
                              gamma_d=200.0, gamma_p=321.8, tau_w=150_000.0)  # fmt: skip
    state = dict(calcium=0.0)

    def catch_up(self, s, influx):
        """Since the last spike calcium has decayed, and acted while it was above a threshold."""

        def time_above(theta):
            return np.minimum(s.tau_ca * np.log(np.maximum(s.calcium / theta, 1)), s.elapsed)

        rise = s.gamma_p * time_above(s.theta_p) * (1 - s.w)
        fall = s.gamma_d * time_above(s.theta_d) * s.w
        s.calcium = s.calcium * np.exp(-s.elapsed / s.tau_ca) + influx
        return (rise - fall) / s.tau_w

    def on_pre(self, s):
        return self.catch_up(s, s.c_pre)

    def on_post(self, s):
        return self.catch_up(s, s.c_post)


def experiment(lags=(-80.0, -20.0, -5.0, 5.0, 20.0, 80.0)):
    sim.setup()
    beats = 100.0 + 1000.0 * np.arange(60)
    inputs = sim.Population(len(lags), sim.SpikeSourceArray(spike_times=[beats - t for t in lags]))
    teacher = sim.Population(1, sim.SpikeSourceArray(spike_times=beats - 0.3))
    cell = sim.Population(1, sim.IF_curr_exp(tau_syn_E=0.5, tau_refrac=5.0))
    sim.Projection(teacher, cell, sim.AllToAllConnector(), sim.StaticSynapse(weight=200.0))
    learning = sim.STDPMechanism(CalciumRule(), sim.AdditiveWeightDependence(0, 0.1), weight=0.05)
    scale = 0.1 * 31 / 30  # the starting weight is then a whole code
    synapses = sim.Projection(inputs, cell, sim.AllToAllConnector(), learning, full_scale=scale)
    sim.run(beats[-1] + 200.0)
    return dict(zip(lags, synapses.get("requested_weight", "array")[:, 0] / 0.05, strict=True))


if __name__ == "__main__":
    for lag, ratio in experiment().items():
        print(f"t_post - t_pre = {lag:+4.0f} ms: weight times {ratio:.2f}")
