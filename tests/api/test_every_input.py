"""Every command is given every input of the model. Each changes the result, or is refused by name."""

import inspect
import re

import networkx as nx
import numpy as np
import pandas as pd
import pytest

import hpcepi
from hpcepi.model.options import ModelOptions
from hpcepi.model.parameters import NaturalHistoryOptions
from hpcepi.options.groups import declared

GRAPH = nx.gnm_random_graph(9, 14, seed=3)
PAIRS = nx.to_pandas_edgelist(GRAPH, "from", "to")
WEIGHED = PAIRS.assign(x=np.linspace(0.1, 0.9, len(PAIRS)))
RECORDS = pd.concat([PAIRS] * 6).assign(time=np.random.default_rng(0).integers(12, size=6 * len(PAIRS)))
SAMPLED = {"beta": 0.3, "infectious_period": 3, "samples": 64}
COMMANDS = {
    "mit": (hpcepi.infection_times, SAMPLED),
    "rank": (hpcepi.rank, SAMPLED | {"by": "reach"}),
    "outbreak": (hpcepi.simulate_outbreaks, SAMPLED),
    "vaccinate": (hpcepi.choose_vaccinations, SAMPLED | {"doses": 1, "by": "degree"}),
    "exact": (hpcepi.exact_infection_times, {"beta": 0.3}),
    "testing": (hpcepi.compare_testing, {"beta": 0.3, "by": "degree", "tests": 1, "runs": 8, "days": 4}),
    "sis": (hpcepi.simulate_sis, {"beta": 0.3, "by": "degree", "runs": 8, "steps": 6}),
}
PRESETS = ("mit", "rank", "outbreak", "vaccinate")
DELAYED = {"beta": None, "delay": "exponential:mean=3"}
TIMED = {"network": RECORDS, "temporal": True, "same_time_chains": False, "repeat_every": "never"}
ISOLATING = {"scenarios": {"baseline": {"isolate": {"delay": 1}}}}
POOLED = {"scenarios", "first_cases", *declared(NaturalHistoryOptions)}


def roster(column):
    return pd.DataFrame({"id": list(GRAPH), column: np.linspace(0.1, 1, len(GRAPH))})


# Each input: the options without it, and what it changes of them. Its name is a word of any refusal.
INPUTS = {
    "beta": ({}, {"beta": 0.6}),
    "r0": ({}, {"beta": None, "r0": 0.5}),
    "risk": ({"network": WEIGHED, "weight": "x"}, {"beta": None, "risk": "probability"}),
    "delay": ({}, DELAYED),
    "tick": (DELAYED | {"until": 2.001, "samples": 2000}, {"tick": 0.004}),
    "latent_period": ({"until": 4}, {"latent_period": 1}),
    "infectious_period": ({}, {"infectious_period": 1}),
    "until": ({}, {"until": 2}),
    "temporal": ({"network": RECORDS, "flatten": True}, TIMED | {"flatten": False}),
    "outbreak_start": (TIMED, {"outbreak_start": 4}),
    "same_time_chains": (TIMED, {"same_time_chains": True}),
    "repeat_every": (TIMED | {"until": 30, "outbreak_start": 10}, {"repeat_every": 12}),
    "time_unit": ({"time_unit": "d", "infectious_period": "2d"}, {"time_unit": "12h"}),
    "weight": ({"network": WEIGHED, "unweighted": True}, {"weight": "x", "unweighted": False}),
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
    "scenarios": ({}, {"scenarios": {"baseline": {"scale": 0.5}}}),
}
WITHHELD = {  # from the presets. All else they honour.
    "mit": POOLED,
    "rank": POOLED | {"sources", "infected", "without"},
    "outbreak": {"without"},
    "vaccinate": {"without"},
}


def test_the_table_has_every_option_of_the_model():
    assert declared(ModelOptions, NaturalHistoryOptions).keys() <= INPUTS.keys()


@pytest.mark.parametrize("name", INPUTS)
@pytest.mark.parametrize("command", COMMANDS)
def test_it_changes_the_result_or_is_refused_by_name(command, name):
    (function, usual), (context, change) = COMMANDS[command], INPUTS[name]
    taken = inspect.signature(function).parameters

    def run(options):
        options = {"network": PAIRS} | usual | options
        return function(quiet=True, **{key: value for key, value in options.items() if key in taken or key == name})

    try:
        after = run(context | change)
    except hpcepi.InputError as refusal:
        words = name.replace("_", ".").removesuffix("ed")
        assert re.search(words, str(refusal).partition("It takes")[0]), refusal
        assert command not in PRESETS or name in WITHHELD[command]
        return
    before = run(context)
    sampled = [own for own in before if own not in ("beta", "r0")]
    assert name not in WITHHELD.get(command, ()) and not before[sampled].equals(after[sampled])
