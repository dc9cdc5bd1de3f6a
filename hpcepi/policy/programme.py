"""What `hpcepi testing` is asked for, checked and made into a plan."""

import numbers
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.random import RandomState

from hpcepi.checks import flag_of, positive, probability, seed_number, some_of, whole_number
from hpcepi.errors import InputError
from hpcepi.infection.model import Model
from hpcepi.network.communities import draw_communities
from hpcepi.network.graph import Network
from hpcepi.policy.first_cases import first_case_parameters
from hpcepi.ranking.measures import MEASURES
from hpcepi.ranking.ranks import rank_parameters
from hpcepi.ranking.settings import Tuning, Walking
from hpcepi.store.plan import Plan

DAY_SECONDS = 86400
POLICIES = (*MEASURES, "random", "none")


@dataclass(frozen=True)
class Programme:
    by: Any = ("kemeny_regularised", "degree")
    tests: Any = 20
    runs: int = 200
    seed: int = 0
    days: int = 30
    infected: Any = None
    first_cases: int | None = None
    uptake: float = 1.0
    durations: Any = None
    quarantine_length: int = 14
    tracing_depth: int = 1
    detection_delay: int = 0
    rank_quarantined: bool = False
    test_first: bool = False
    release_susceptible: bool = False
    fixed_graph: bool = False
    daily: bool = False
    day_length: float | None = None

    def parameters(self, network: Network) -> dict[str, Any]:
        if self.day_length is not None and not self.daily:
            raise InputError("--day-length is for --daily. Add that, or drop it.")
        day_length = positive("--day-length", DAY_SECONDS if self.day_length is None else self.day_length)
        least = {"runs": 1, "days": 1, "quarantine_length": 1, "tracing_depth": 0, "detection_delay": 0}
        switches = ("rank_quarantined", "test_first", "release_susceptible", "fixed_graph")
        return {
            "by": list(dict.fromkeys([*some_of("--by", self.by, POLICIES), "random"])),
            "tests": _budgets(self.tests),
            "seed": seed_number(self.seed),
            **first_case_parameters(network, self.infected, self.first_cases, 2),
            "uptake": probability("--uptake", self.uptake),
            "durations": None if self.durations is None else _minutes(self.durations),
            "day_length": day_length if self.daily else None,
            **{name: whole_number(flag_of(name), getattr(self, name), low, 10**6) for name, low in least.items()},
            **{name: bool(getattr(self, name)) for name in switches},
        }


def _budgets(given: Any) -> list[int]:
    values = [given] if isinstance(given, numbers.Number | str) else list(given) or [None]
    counts = (int(value) if isinstance(value, str) and value.isdecimal() else value for value in values)
    return sorted({whole_number("Each of --tests", count, 0, 10**9) for count in counts})


def _minutes(given: Any) -> list[float]:
    try:
        low, high = map(float, given)
        if 0 < low <= high < np.inf:
            return [low, high]
    except (TypeError, ValueError):
        pass
    raise InputError(f"--durations is {given!r}, but must be the least and most minutes of a contact, as in 15,600.")


def request_testing(network: Network, days: list[Network], model: Model, programme: Programme, tuning: Tuning) -> Plan:
    parameters, origin = programme.parameters(network), network.summary()
    drawn = origin.get("format") == "built in" and draw_communities(origin["name"], RandomState(0)) is not None
    if drawn and (network.directed or network.weights is not None or network.attributes or "people_cut" in origin):
        raise InputError(
            f"{origin['name']} is drawn afresh each day, so reading options cannot apply to it. Drop them."
        )
    if parameters["fixed_graph"] and not drawn:
        raise InputError(
            "--fixed-graph is for planted-partition and salathe-jones, which are otherwise drawn each day."
        )
    if parameters["durations"] and (network.weights is not None or model.beta or model.risk):
        raise InputError(
            "--durations sets each contact's probability, so it cannot go with --weight, --risk or --beta."
        )
    chances = {"beta": None, "risk": "minutes"} if parameters["durations"] else model.parameters(network)
    measures = [name for name in parameters["by"] if name in MEASURES]
    parameters |= {"beta": chances["beta"], "risk": chances["risk"], "drawn": origin["name"] if drawn else None}
    parameters["ranking"] = rank_parameters(network, measures, False, Walking(), tuning)
    model.rates(max(days, key=lambda day: len(day.edges), default=network))  # states the range of probabilities
    tables: dict[str, np.ndarray] = {}
    for number, day in enumerate(days):
        arrays = {"edges": day.edges, "weights": day.weights, "chances": day._chances}
        tables |= {f"{name}.{number}": array for name, array in arrays.items() if array is not None}
    if days:
        network = replace(network, _origin=network._origin | {"time_flattened": False})
    return Plan("testing", network, parameters | {"recorded_days": len(days)}, tables)
