"""What `hpcepi sis` is asked for, checked and made into a plan."""

from dataclasses import dataclass
from typing import Any

from hpcepi.checks import numbers_of, one_of, positive, probability, whole_number
from hpcepi.errors import InputError
from hpcepi.network.graph import Network
from hpcepi.network.people import named
from hpcepi.ranking.measures import MEASURES
from hpcepi.store.plan import Plan

PREDICTORS = [name for name, measure in MEASURES.items() if measure.score and not measure.basis and name != "alpha"]


@dataclass(frozen=True)
class Endemic:
    beta: float = 0.1
    recovery: float = 0.5
    runs: int = 100
    steps: int = 100
    seed: int = 0
    infected: Any = None
    first_cases: int | None = None
    by: Any = ("degree", "eigenvector", "nac", "idec")
    critical: bool = False
    ratios: Any = None
    scores: Any = None
    budgets: bool = False
    nac_limit: bool = False


def request_sis(network: Network, asked: Endemic) -> Plan:
    if network.directed or network.weights is not None:
        raise InputError("sis takes an undirected network without weights. Add --undirected, or drop --weight.")
    for a, b in ("ratios", "scores"), ("infected", "first_cases"):
        if getattr(asked, a) is not None and getattr(asked, b) is not None:
            raise InputError(f"--{a} and --{b.replace('_', '-')} set the same thing in two ways. Give one.")
    cases = max(1, round(len(network) / 10)) if asked.first_cases is None else asked.first_cases
    parameters: dict[str, Any] = {
        "beta": probability("--beta", asked.beta),
        "recovery": probability("--recovery", asked.recovery),
        "runs": whole_number("--runs", asked.runs, 1, 10**8),
        "steps": whole_number("--steps", asked.steps, 1, 10**6),
        "seed": whole_number("--seed", asked.seed, 0, 2**64 - 1),
        "infected": named(network, "--infected", asked.infected),
        "first_cases": whole_number("--first-cases", cases, 1, len(network)),
        "by": list(
            dict.fromkeys(
                one_of("--by", n, PREDICTORS) for n in ([asked.by] if isinstance(asked.by, str) else asked.by or [""])
            )
        ),
        "ratios": numbers_of("--ratios", asked.ratios, positive),
        "scores": numbers_of("--scores", asked.scores, positive),
        "critical": bool(asked.critical or asked.scores is not None),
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
