"""A chip's synapses and neuron as transistors, for ngspice.

The transistors follow the EKV model (Enz, Krummenacher & Vittoz 1995), with the chip's constants,
or else the user's model cards. What is digital, the DACs and the neuron's positive feedback are
ideal elements.
"""

import math

from ..chips.inversion import SPECIFIC_CURRENT
from ..chips.laws import Constants
from .transistors import ModelCards

SUPPLY = 3.3  # V
SETTLING = 1e-3  # s; with model cards, a neuron is held at its reset while the mirrors settle


class NetlistWriter:
    """Writes the parts of one chip's netlist. It takes the biases in nA."""

    def __init__(self, biases: dict[str, float], constants: Constants, cards: ModelCards | None):
        self.biases = {name: value * 1e-9 for name, value in biases.items()}  # A
        self.constants = constants
        self.cards = cards

    def ekv_transistors(self) -> str:
        """Return the EKV transistors, and the sources of the gate voltage for a bias current."""
        c, specific = self.constants, SPECIFIC_CURRENT * 1e-9  # A
        u, kappa = c.thermal_voltage, c.kappa
        threshold = -u * math.log(c.dark_current * 1e-9 / specific) / kappa
        return f""".func inversion(x) {{pow(ln(1+exp(x/{2 * u})),2)}}
.func channel(g,s,d) {{{specific}*(inversion({kappa}*(g-{threshold})-s)
+ -inversion({kappa}*(g-{threshold})-d))}}
* The gate voltage at which a transistor passes a current.
.func gate(i) {{{threshold}+{2 * u / kappa}*ln(exp(sqrt(i/{specific}))-1)}}
.subckt nfet d g s
B1 d s I=channel(v(g),v(s),v(d))
.ends
.subckt pfet d g s
B1 s d I=channel({SUPPLY}-v(g),{SUPPLY}-v(s),{SUPPLY}-v(d))
.ends
.subckt nbias g current=1p
V1 g 0 {{gate(current)}}
.ends
.subckt pbias g current=1p
V1 g 0 {{{SUPPLY}-gate(current)}}
.ends
"""

    def card_transistors(self, cards: ModelCards) -> str:
        """Return the user's transistors, and mirrors that turn a bias into a gate voltage."""
        includes = "".join(f'.include "{path}"\n' for path in cards.paths)
        size = f"w={cards.width}u l={cards.length}u"
        return f"""{includes}.subckt nfet d g s
M1 d g s 0 {cards.nmos} {size}
.ends
.subckt pfet d g s
M1 d g s vdd {cards.pmos} {size}
.ends
* A mirror starts switched on, from where it settles much sooner than from off.
.subckt nbias g current=1p
I1 0 diode {{current}}
X1 diode diode 0 nfet
E1 g 0 diode 0 1
.ic v(diode)=1
.ends
.subckt pbias g current=1p
I1 diode 0 {{current}}
X1 diode diode vdd pfet
E1 g 0 diode 0 1
.ic v(diode)={SUPPLY - 1}
.ends
"""

    def preamble(self) -> str:
        """Return the options, the transistor models, and the subcircuits that the rest uses."""
        transistors = self.card_transistors(self.cards) if self.cards else self.ekv_transistors()
        return f"""* Written by pyNN_ifmem; amperes, volts and seconds. Use it with .include.
.options gmin=1e-18 abstol=1e-15 reltol=1e-4 chgtol=1e-20 method=gear
.global vdd
Vdd vdd 0 {SUPPLY}
.ic v(vdd)={SUPPLY}
{transistors}* A differential-pair integrator. Its input is drawn from `tail`, and `out` its output.
.subckt dpi tail node out leak=1p gain=1p capacitance=1p
Xleakbias leakgate pbias current={{leak}}
Xgainbias gaingate pbias current={{gain}}
Xgain vdd gaingate tail nfet
Xin node node tail nfet
Xleak node leakgate vdd pfet
Ctail tail 0 1f
Cnode node vdd {{capacitance}}
Xout out node vdd pfet
.ic v(tail)={SUPPLY - 1}
.ends
.func ramp(x) {{min(max(x,0),1)}}
* `pulse` goes to 1 V when `trigger` does, and stays there until `current` has moved `charge`.
.subckt timer trigger pulse current=1n charge=0.4p
Clevel level 0 {{charge}}
Blevel 0 level I=current*ramp(5*v(pulse)-3)-1e5*charge*v(level)*ramp(2-5*v(pulse))
Clatch latch 0 1p
Blatch 0 latch I=1e-6*(ramp(v(trigger))-2*ramp(1e3*(v(level)-1))+ramp(5*v(latch)-2)-v(latch))
Bpulse pulse 0 V=ramp(v(latch))
.ends
"""

    def synapse(self, name: str, receptor: str, top_code: int) -> str:
        """Return the subcircuit of one synapse circuit: a current mirror or a DPI."""
        b, c = self.biases, self.constants
        leak = b[f"I_tau_{receptor}"]
        gain = max(b[f"gain_{name}"], 1e-18)
        capacitance = f"{c.synapse_capacitance}p"
        if c.mirror_current:
            # The capacitor drives the output and, in proportion, its own discharge.
            ratio = leak / (c.mirror_current * 1e-9)
            body = f"""Bweight node 0 I={gain}*v(pulse)*tanh(10*v(node))
Cnode node vdd {capacitance}
Xout copy node vdd pfet
Vcopy copy out 0
Fmirror vdd node Vcopy {ratio}
Rrest node vdd 1e15"""
        else:
            body = f"""Bweight tail 0 I=code*{b["I_dac"]}*v(pulse)
Xdpi tail node out dpi leak={leak} gain={gain} capacitance={capacitance}"""
        width = c.pulse_width * 1e-3
        return f"""* Hold `pulse` at 1 V for {width:g} s for each event, and `out` near 1 V.
* A lower voltage stands for a lower code, in proportion.
.subckt synapse_{name} pulse out code={top_code}
{body}
.ic v(node)={SUPPLY}
.ends
"""

    def dpi_neuron(self) -> str:
        """Return the body of a DPI neuron, with feedback and adaptation if they are biased."""
        b, c = self.biases, self.constants
        charge = f"charge={c.refractory_charge}p"
        extras = ""
        if b["I_fb_gain"]:
            exponent = f"({b['I_fb_th']}-i(Vmem))/{max(b['I_fb_norm'], 1e-15)}"
            extras += f"Bfeedback node vdd I={b['I_fb_gain']}/(1+exp(min({exponent},50)))\n"
        if b["I_ahp_w"] and b["I_ahp_th"]:
            extras += f"""Xpulse trigger pulse timer current={b["I_ahp_pulse"]} {charge}
Bweight ahptail 0 I={b["I_ahp_w"]}*v(pulse)
.ic v(ahp)={SUPPLY}
Xahp ahptail ahp ahpout dpi leak={b["I_ahp_tau"]} gain={b["I_ahp_th"]}
+ capacitance={c.adaptation_capacitance}p
Vahp ahpout 0 1
* Its dark current is taken to be switched off.
Xdark darkout vdd vdd pfet
Vdark darkout 0 1
Bahp vdd node I=i(Vahp)-i(Vdark)
"""
        reset = max(b["I_reset"], 1e-15)
        holds, start = "ramp(5*v(spike)-4)", f"{{{SUPPLY}-gate({reset})}}"
        if self.cards:
            holds, start = f"max({holds},ramp(1e5*({SETTLING}-time)))", f"{SUPPLY}"
        return f"""Bin tail 0 I=max({b["I_dc"]}+i(Vin),1e-15)
Xmem tail node memout dpi leak={b["I_tau"]} gain={b["I_th"]} capacitance={c.membrane_capacitance}p
Vmem memout 0 1
Btrigger trigger 0 V=max(1000*(i(Vmem)/{b["I_spike"]}-1),0)
Xreset reset pbias current={reset}
Breset node vdd I=1e-4*{holds}*(v(node)-v(reset))
{extras}.ic v(node)={start}
"""

    def low_power_neuron(self) -> str:
        """Return the body of a low-power neuron."""
        b, c = self.biases, self.constants
        u = c.thermal_voltage
        dark = c.dark_current * 1e-9  # A
        follower = u / c.kappa * math.log(b["I_sf"] / dark)  # V, across the source follower
        return f"""* Adaptation is left out.
Bin 0 node I={b["I_dc"]}+i(Vin)*(i(Vin)>0 ? 1 : 1-exp(-v(node)/{u}))
Cmem node 0 {c.membrane_capacitance}p
Xleakbias leak nbias current={b["I_leak"]}
Xleak node leak 0 nfet
Bfeedback 0 node I={dark}*exp(min({c.kappa**2 / u}*(v(node)-{follower}),12))
Btrigger trigger 0 V=max(1000*(v(node)-{follower + 0.5}),0)
Breset node 0 I=1e-4*ramp(5*v(spike)-4)*v(node)
.ic v(node)=0
"""

    def neuron(self) -> str:
        """Return the neuron's subcircuit, with the body that suits the biases."""
        b, c = self.biases, self.constants
        body = self.dpi_neuron() if "I_th" in b else self.low_power_neuron()
        return f"""* The net synaptic current flows into `in`. `spike` is at 1 V while refractory.
.subckt neuron in spike
Vin in 0 1
Xrefractory trigger spike timer current={b["I_refractory"]} charge={c.refractory_charge}p
{body}.ends
"""


def netlist(
    biases: dict[str, float],
    constants: Constants,
    receptors: dict[str, str],
    top_code: int,
    cards: ModelCards | None = None,
) -> str:
    """Return a chip's netlist. `receptors` gives the one that each synapse circuit serves."""
    writer = NetlistWriter(biases, constants, cards)
    synapses = [writer.synapse(name, receptor, top_code) for name, receptor in receptors.items()]
    return "".join([writer.preamble(), *synapses, writer.neuron()])
