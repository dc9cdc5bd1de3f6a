"""The options of walks and measures."""

from dataclasses import dataclass
from typing import Any

from hpcepi.checks import one_of, positive, probability
from hpcepi.errors import InputError
from hpcepi.network.graph import Network

WALKS = ("simple", "symmetric", "idle")
LEAST_REGULARISATION = 1e-3  # below this the updates lose most of their digits on a disconnected network


@dataclass(frozen=True)
class Walking:
    walk: str | None = None
    step_probability: float | None = None

    def parameters(self, network: Network) -> dict[str, Any]:
        step = self.step_probability
        walk = one_of("--walk", self.walk or ("simple" if step is None else "symmetric"), WALKS)
        if step is not None and walk != "symmetric":
            raise InputError(f"--step-probability belongs to the symmetric walk, and --walk is {walk}. Drop one.")
        if walk == "idle" and network.weights is None:
            raise InputError("--walk idle needs each contact's minutes. Add --weight, with --weight-scale if need be.")
        if walk == "symmetric":
            if network.directed:
                raise InputError("The symmetric walk needs an undirected network. Add --undirected.")
            limit = 1 / max(float(network.adjacency().sum(axis=1).max()), 1e-300)
            step = min(0.1, limit) if step is None else positive("--step-probability", step)
            if step > limit * (1 + 1e-12):
                raise InputError(
                    f"--step-probability is {step}, but must be at most {limit:.6g}, one over the largest degree."
                )
        return {"walk": walk, "step_probability": step}


@dataclass(frozen=True)
class Tuning:
    regularisation: float | None = None
    tau: float | None = None
    nac_limit: bool = False
    recovery: float | None = None
    horizon: float | None = None

    def parameters(self) -> dict[str, Any]:
        regularisation = 0.1 if self.regularisation is None else positive("--regularisation", self.regularisation)
        if regularisation < LEAST_REGULARISATION:
            raise InputError(f"--regularisation is {self.regularisation}, but must be at least {LEAST_REGULARISATION}.")
        return {
            "regularisation": regularisation,
            "tau": None if self.tau is None else positive("--tau", self.tau),
            "nac_limit": bool(self.nac_limit),
            "recovery": 0.5 if self.recovery is None else probability("--recovery", self.recovery),
            "horizon": 1.0 if self.horizon is None else positive("--horizon", self.horizon),
        }
