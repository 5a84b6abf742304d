"""The triplet circuit of Azghadi et al. (2013) as transistors, for ngspice.

It is rebuilt from the paper's description. The switches' charge matters here, so the transistors
are BSIM3 devices, and not the currents without charge that a chip's netlist has.
"""

from os import PathLike
from pathlib import Path

# Assumed: values that are typical of 0.35 um, and BSIM3's defaults for the rest. `nfactor` and the
# n-type's `vth0` give the kappa and the dark current that pyNCS has for the paper's process.
# `eta0` gives a mirror about the gain that it has with OpenRAM's models of a 0.35 um process.
COMMON = """level=49 version=3.3.0 tox=7.6n nch=1.7e17 nfactor=1.16 k3=0 nlx=0
+ cgso=0.12n cgdo=0.12n cj=0.94m cjsw=0.25n"""
MODELS = f""".model n nmos vth0=0.534 u0=370 eta0=0.2 {COMMON}
.model p pmos vth0=-0.7 u0=126 eta0=0.6 {COMMON}"""
SIZE = "W=1.05u L=0.7u AD=0.9p AS=0.9p PD=2.75u PS=2.75u"  # the paper's W and L; the rest assumed


def triplet_netlist(currents: dict[str, float], models: str | PathLike[str] | None = None) -> str:
    """Return the netlist for these biases in nA, with our transistors or those of a file."""
    cards = MODELS
    if models is not None:
        path = Path(models).resolve()
        if not path.is_file():
            raise FileNotFoundError(
                f"There is no file of transistor models at {path}. Name one that defines the "
                "models `n` and `p`, or leave `models` out."
            )
        cards = f'.include "{path}"'
    bias = {name: f"{value * 1e-9:.9g}" for name, value in currents.items()}
    return f"""* Written by pyNN_ifmem; amperes, volts and seconds. Use it with .include.
* The circuit runs 1000 times as fast as biology.
.options gmin=1e-15 abstol=1e-14 chgtol=1e-17 method=gear
{cards}
* While `pulse` is high, `held` follows the gate voltage of the current into `in`. Then it leaks.
.subckt integrator in pulse held vdd bias=1n leak=1n
Ibias vdd in {{bias}}
Min in in 0 0 n {SIZE}
Mswitch in pulse held 0 n {SIZE}
Cheld held 0 100f
Ileak vdd leak {{leak}}
Mleakin leak leak 0 0 n {SIZE}
Mleak held leak 0 0 n {SIZE}
.ic v(held)=0
.ends
* The current of a transistor with `held` on its gate flows out of `out`.
.subckt source held out vdd
Mread mirror held 0 0 n {SIZE}
Min mirror mirror vdd vdd p {SIZE}
Mout out mirror vdd vdd p {SIZE}
.ends
* A spike is a pulse of 3.3 V and 1 us, with edges of 10 ns, on `pre` or `post`. The same pulse
* follows at once on `pre_late` or `post_late`. `weight` falls by 1 V for a rise of w_max.
.subckt triplet pre post pre_late post_late weight
Vdd vdd 0 3.3
Cweight weight 0 10p
Xpot2 pot2_in post_late pot2 vdd integrator bias={bias["pot2"]} leak={bias["tp2"]}
Xpot2_out pot2 pot1_in vdd source
Xpot1 pot1_in pre pot1 vdd integrator bias={bias["pot1"]} leak={bias["tp1"]}
Mpot down pot1 0 0 n {SIZE}
Mpost weight post down 0 n {SIZE}
Xdep2 dep2_in pre_late dep2 vdd integrator bias={bias["dep2"]} leak={bias["td2"]}
Xdep2_out dep2 dep1_in vdd source
Xdep1 dep1_in post dep1 vdd integrator bias={bias["dep1"]} leak={bias["td1"]}
Xdep1_out dep1 up vdd source
Einvert not_pre 0 vdd pre 1
Mpre weight not_pre up vdd p {SIZE}
.ends
"""
