"""What `hpcepi sis` is asked for, checked and made into a plan."""

from dataclasses import dataclass
from typing import Any

from hpcepi.checks import at_most_one, numbers_of, positive, probability, seed_number, some_of, whole_number
from hpcepi.errors import InputError
from hpcepi.infection.model import DEFAULT_BETA
from hpcepi.network.graph import Network
from hpcepi.policy.first_cases import first_case_parameters
from hpcepi.ranking.measures import MEASURES
from hpcepi.store.plan import Plan

PREDICTORS = [name for name, measure in MEASURES.items() if measure.score and not measure.basis and name != "alpha"]


@dataclass(frozen=True)
class Endemic:
    beta: float = DEFAULT_BETA
    recovery: float = 0.5
    runs: int = 100
    steps: int = 100
    seed: int = 0
    infected: Any = None
    first_cases: int | None = None
    by: Any = ("degree", "eigenvector", "nac", "idec")
    critical: bool = False
    ratios: Any = None
    critical_multiples: Any = None
    budgets: bool = False
    nac_limit: bool = False


def request_sis(network: Network, asked: Endemic) -> Plan:
    if network.directed or network.weights is not None:
        raise InputError("sis takes an undirected network without weights. Add --undirected, or drop --weight.")
    at_most_one(ratios=asked.ratios, critical_multiples=asked.critical_multiples)
    parameters: dict[str, Any] = {
        "beta": probability("--beta", asked.beta),
        "recovery": probability("--recovery", asked.recovery),
        "runs": whole_number("--runs", asked.runs, 1, 10**8),
        "steps": whole_number("--steps", asked.steps, 1, 10**6),
        "seed": seed_number(asked.seed),
        **first_case_parameters(network, asked.infected, asked.first_cases, round(len(network) / 10)),
        "by": some_of("--by", asked.by, PREDICTORS),
        "ratios": numbers_of("--ratios", asked.ratios, positive),
        "critical_multiples": numbers_of("--critical-multiples", asked.critical_multiples, positive),
        "critical": bool(asked.critical or asked.critical_multiples is not None),
        "budgets": bool(asked.budgets),
        "nac_limit": bool(asked.nac_limit),
    }
    if max(parameters["ratios"] or [0]) * parameters["recovery"] > 1:
        raise InputError(
            f"--ratios goes up to {max(parameters['ratios'])}, which makes β pass 1. Lower it, or --recovery."
        )
    if asked.budgets and not len(network.edges):
        raise InputError("--budgets has nothing to share out by: the network has no contacts.")
    return Plan("sis", network, parameters)
