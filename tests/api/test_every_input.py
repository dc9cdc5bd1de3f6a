"""Every command is given every input of the model. Each changes the result, or is refused by name.

Two engines make different draws, so a result would change with any input that switches the engine, even one that was
then ignored. The runs with and without an input must therefore be on the same engine.
"""

import inspect
import re
from collections.abc import Callable
from typing import NamedTuple

import networkx as nx
import numpy as np
import pandas as pd
import pytest

import hpcepi
from hpcepi.model.options import ModelOptions
from hpcepi.model.parameters import NaturalHistoryOptions
from hpcepi.options.groups import declared
from hpcepi.store.datasets import plan_of

GRAPH = nx.gnm_random_graph(9, 14, seed=3)
PAIRS = nx.to_pandas_edgelist(GRAPH, "from", "to")
WEIGHED = PAIRS.assign(x=np.linspace(0.1, 0.9, len(PAIRS)))
RECORDS = pd.concat([PAIRS] * 6).assign(time=np.random.default_rng(0).integers(12, size=6 * len(PAIRS)))
SAMPLED = {"beta": 0.3, "infectious_period": 3, "samples": 64}
VACCINATING = SAMPLED | {"doses": 1, "by": "degree"}
FITTING = SAMPLED | {
    "observed": {"id": list(GRAPH), "infected": [1, 1, 1, 0, 1, 0, 0, 0, 0]},
    "vary": {"reporting": "uniform:low=0.2,high=1"},
    "draws": 50,
    "samples": 800,
    "accept_poor_fit": True,
}


class Command(NamedTuple):
    function: Callable
    options: dict
    answer: str  # the variable that must change. Others may differ merely because they repeat an input.
    by_events: bool = False  # whether every run is put on the engine of events


COMMANDS = {
    "mit": Command(hpcepi.infection_times, SAMPLED, "mit"),
    "rank": Command(hpcepi.rank, SAMPLED | {"by": "reach"}, "reach"),
    "outbreak": Command(hpcepi.simulate_outbreaks, SAMPLED, "risk"),
    "outbreak by events": Command(hpcepi.simulate_outbreaks, SAMPLED, "risk", by_events=True),
    "vaccinate": Command(hpcepi.choose_vaccinations, VACCINATING, "cases"),
    "vaccinate by events": Command(hpcepi.choose_vaccinations, VACCINATING, "cases", by_events=True),
    "fit": Command(hpcepi.fit_outbreak, FITTING, "reporting"),
    "exact": Command(hpcepi.exact_infection_times, {"beta": 0.3}, "mit"),
    "testing": Command(
        hpcepi.compare_testing, {"beta": 0.3, "by": "degree", "tests": 1, "runs": 8, "days": 4}, "ever_infected_by_day"
    ),
    "sis": Command(hpcepi.simulate_sis, {"beta": 0.3, "by": "degree", "runs": 8, "steps": 6}, "time_infected"),
}
NEVER_FIRES = {"isolate": {"chance": 0}}  # which only the engine of events can follow
LATENT = {"latent_period": 1}  # which puts `sis` on the engine of events, as weights do
DELAYED = {"beta": None, "delay": "exponential:mean=3"}
TIMED = {"network": RECORDS, "temporal": True, "same_time_chains": False, "repeat_every": "never"}
ISOLATING = {"scenarios": {"baseline": [{"isolate": {"delay": 1}}]}}
NEEDING_EVENTS = {"first_cases", *declared(NaturalHistoryOptions)}
POOLED = {"scenarios", *NEEDING_EVENTS}


def roster(column):
    return pd.DataFrame({"id": list(GRAPH), column: np.linspace(0.1, 1, len(GRAPH))})


# For each input: the options of the run without it, and those that add it. Its name is a word of any refusal.
INPUTS = {
    "beta": ({}, {"beta": 0.6}),
    "r0": ({}, {"beta": None, "r0": 0.5}),
    "risk": ({"network": WEIGHED, "weight": "x"}, {"beta": None, "risk": "probability"}),
    "delay": ({}, DELAYED),
    "tick": (DELAYED | {"until": 2.001, "samples": 8000, "draws": 500}, {"tick": 0.004}),
    "latent_period": (LATENT | {"until": 4}, {"latent_period": 2}),
    "infectious_period": ({}, {"infectious_period": 1}),
    "until": ({}, {"until": 2}),
    "temporal": ({"network": RECORDS, "flatten": True}, TIMED | {"flatten": False}),
    "outbreak_start": (TIMED, {"outbreak_start": 4}),
    "same_time_chains": (TIMED, {"same_time_chains": True}),
    "repeat_every": (TIMED | {"until": 30, "outbreak_start": 10}, {"repeat_every": 12}),
    "time_unit": ({"time_unit": "d", "infectious_period": "2d"}, {"time_unit": "12h"}),
    "weight": (LATENT | {"network": WEIGHED, "unweighted": True}, {"weight": "x", "unweighted": False}),
    "directed": ({}, {"directed": True}),
    "susceptibility": ({}, {"people": roster("susceptibility")}),
    "infectiousness": ({}, {"people": roster("infectiousness")}),
    "seed": ({}, {"seed": 1}),
    "sources": ({}, {"sources": [0, 1]}),
    "infected": ({}, {"infected": [0, 1]}),
    "without": ({}, {"without": [0]}),
    "incubation_period": (ISOLATING, {"incubation_period": 2}),
    "asymptomatic": (ISOLATING, {"asymptomatic": 0.5}),
    "asymptomatic_infectiousness": (ISOLATING | {"asymptomatic": 0.5}, {"asymptomatic_infectiousness": 0.2}),
    "profile": ({}, {"profile": "tabulated:0=1,2=0.1"}),
    "immunity": ({"until": 12}, {"immunity": 0}),
    "importation": ({"until": 12}, {"importation": 0.1}),
    "first_cases": ({}, {"first_cases": 3}),
    "scenarios": ({}, {"scenarios": {"baseline": [{"scale": 0.5}]}}),
}
WITHHELD = {  # These commands honour every other input. The rest may refuse any.
    "mit": POOLED,
    "rank": POOLED | {"sources", "infected", "without"},
    **{command: {"without"} for command in COMMANDS if command.startswith(("outbreak", "vaccinate", "fit"))},
}
CASES = [
    (command, name)
    for command in COMMANDS
    for name in INPUTS
    if not (name in NEEDING_EVENTS and f"{command} by events" in COMMANDS)
]


def run(command, name, options):
    """Run a command with the options that it takes, and with the input under test whether it takes that or not."""
    options = {"network": PAIRS} | command.options | options
    if command.by_events:
        options["scenarios"] = {"baseline": [*options.get("scenarios", {}).get("baseline", []), NEVER_FIRES]}
    taken = inspect.signature(command.function).parameters
    return command.function(quiet=True, **{key: value for key, value in options.items() if key in taken or key == name})


def engine_of(result):
    return plan_of(result).layout.get("engine")


def test_the_table_has_every_option_of_the_model():
    assert declared(ModelOptions, NaturalHistoryOptions).keys() <= INPUTS.keys()


@pytest.mark.parametrize(("command_name", "name"), CASES)
def test_it_changes_the_result_or_is_refused_by_name(command_name, name):
    command, (context, change) = COMMANDS[command_name], INPUTS[name]
    try:
        after = run(command, name, context | change)
    except hpcepi.InputError as refusal:
        words = name.replace("_", ".").removesuffix("ed")
        assert re.search(words, str(refusal).partition("It takes")[0]), refusal
        assert name in WITHHELD.get(command_name, INPUTS), refusal
        return
    assert name not in WITHHELD.get(command_name, ())
    before = run(command, name, context)
    assert engine_of(before) == engine_of(after) or name == "temporal"  # time stamps have an engine of their own
    assert not np.array_equal(before[command.answer], after[command.answer], equal_nan=True)
