"""The synaptic inputs of a neuron, and the shapes of their responses."""

from dataclasses import dataclass

import numpy as np

from .dynamics import Channel, Parameters, Values


@dataclass(frozen=True)
class Receptor:
    """A synaptic input of a neuron. `tau`, `tau_rise` and `reversal` name parameters."""

    name: str
    variable: str | None  # the name under which it is recorded
    shape: str  # "exponential", "alpha", "beta" or "delta"
    tau: str = ""
    tau_rise: str = ""
    reversal: str = ""  # empty for a current

    @property
    def jumps(self) -> bool:
        """Whether input moves v at once."""
        return self.shape == "delta"

    @property
    def rises(self) -> bool:
        """Whether the response takes time to reach its peak."""
        return self.shape in ("alpha", "beta")

    @property
    def weight_unit(self) -> str:
        if self.reversal:
            return "uS"
        return "mV" if self.jumps else "nA"

    def rise_time(self, p: Parameters) -> Values:
        return p[self.tau_rise or self.tau]

    def peak_factor(self, p: Parameters) -> Values:
        """Return the factor that scales t exp(-t / tau), or its like, to a peak of 1."""
        decay = p[self.tau]
        if not self.tau_rise:
            return np.e / decay
        rise = p[self.tau_rise]
        gap = np.abs(1 / rise - 1 / decay)
        with np.errstate(divide="ignore", invalid="ignore"):
            peak_time = np.where(gap * decay > 1e-9, np.abs(np.log(decay / rise)) / gap, decay)
        return np.asarray(np.exp(peak_time / decay) / rise)

    def channel(self, p: Parameters) -> Channel:
        """Return the channel that gives the response as PyNN defines it."""
        if self.jumps:
            return Channel(tau=1.0, effect=0.0)
        reversal = p[self.reversal] if self.reversal else None
        if not self.rises:
            return Channel(p[self.tau], 1 / p["cm"], reversal=reversal)
        peak = self.peak_factor(p)
        return Channel(
            p[self.tau], peak / p["cm"], reading=peak, tau_rise=self.rise_time(p), reversal=reversal
        )
