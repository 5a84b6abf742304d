from .kernels import IntegrateAndFire as IntegrateAndFire
