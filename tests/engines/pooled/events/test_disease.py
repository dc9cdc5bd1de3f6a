"""The engine of events against the other engines, closed forms and other libraries."""

import warnings

import networkx as nx
import numpy as np
import pandas as pd
import pytest
from scipy import stats

import hpcepi
from benchmarks import policies

GRAPH = nx.gnm_random_graph(30, 70, seed=2)
RANDOM = np.random.default_rng(0)
PAIRS = nx.to_pandas_edgelist(GRAPH, "from", "to").assign(x=RANDOM.uniform(0.2, 3, 70))
RECORDS = pd.concat([PAIRS] * 4).assign(time=RANDOM.integers(12, size=280))
ROSTER = pd.DataFrame({"id": range(30), "room": np.arange(30) % 3})
NEVER_FIRES = {"isolate": {"chance": 0}}
FIXED = {"fixed": [{"scale": 0.5, "between": "room"}, {"vaccinate": "room=1", "efficacy": 0.6, "isolate_after": 1.5}]}
STAR = {"network": "star:11", "infected": [1]}


def outbreaks(**options):
    return hpcepi.simulate_outbreaks(quiet=True, **{"samples": 8000} | options)


@pytest.mark.parametrize(
    "model",
    [
        {"beta": 0.2, "infectious_period": "gamma:mean=2.5,sd=2", "latent_period": 1, "until": 9},
        {"beta": 0.25, "infectious_period": 3, "weight": "x", "directed": True},
        {"delay": "gamma:mean=3,sd=2", "infectious_period": "exponential:mean=2", "weight": "x"},
        {"delay": "exponential:mean=4", "infectious_period": 2, "latent_period": 0.5, "until": 5},
        {"delay": "tabulated:0=0.2,1=0.2,4=0.6", "infectious_period": 2},
        {"network": RECORDS, "beta": 0.3, "infectious_period": 4, "repeat_every": 14, "same_time_chains": True},
        {"network": RECORDS, "beta": 0.3, "infectious_period": "exponential:mean=6", "repeat_every": "never"}
        | {"latent_period": 0.5, "outbreak_start": "random", "weight": "x"},
    ],
)
def test_where_no_rule_fires_it_agrees_with_the_other_engines(model):
    options = {"network": PAIRS, "people": ROSTER, "groups": "room", "interval": 1, "unweighted": "weight" not in model}
    fast = outbreaks(**options | model, scenarios=FIXED)
    result = outbreaks(**options | model, scenarios=FIXED | {"baseline": NEVER_FIRES}, samples=20_000)
    assert "detected" in result and "detected" not in fast
    for name in [error.removesuffix("_se") for error in fast if error.endswith("_se")]:
        gaps = abs(result[name] - fast[name]) - 4.5 * np.hypot(result[f"{name}_se"], fast[f"{name}_se"])
        assert not (gaps > 1e-9).any(), name


@pytest.mark.parametrize("immunity", [0, 2])
def test_sis_and_sirs_agree_with_eon(immunity):
    with warnings.catch_warnings(action="ignore"):
        import EoN

    def infections(seed):
        random = {"rng": np.random.default_rng(seed), "tmax": 6}
        if not immunity:
            _, _, infected = EoN.fast_SIS(GRAPH, 0.5, 1, initial_infecteds=[0, 1], **random)
        else:
            alone, caught = nx.DiGraph([("I", "R", {"rate": 1}), ("R", "S", {"rate": 1 / immunity})]), nx.DiGraph()
            caught.add_edge(("I", "S"), ("I", "I"), rate=0.5)
            start = dict.fromkeys(GRAPH, "S") | {0: "I", 1: "I"}
            _, infected = EoN.Gillespie_simple_contagion(GRAPH, alone, caught, start, ["I"], **random)
        return 2 + (np.diff(infected) > 0).sum(), infected[-1] > 0

    cases, ongoing = np.transpose([infections(seed) for seed in range(1200)])
    model = {"delay": "exponential:mean=2", "infectious_period": "exponential:mean=1", "infected": [0, 1], "until": 6}
    result = outbreaks(network=GRAPH, immunity=immunity and f"exponential:mean={immunity}", **model)
    for name, theirs in ("cases", cases), ("p_ongoing", ongoing):
        assert abs(result[name] - theirs.mean()) < 4 * np.hypot(result[f"{name}_se"], stats.sem(theirs))


def test_isolation_agrees_with_epiworld():
    """Its tracing has other rules, so is left out. It understates the risk from tied infectors, who are few here."""
    setup = policies.Setup("", policies.town(400), 0.02, 4, 60, 20_000)
    theirs = list(map(policies.epiworld(setup, found_a_day=0.0, isolation=100), range(4000)))
    _, cases = policies.ours(setup, found=0, isolation=100)
    assert abs(cases - np.mean(theirs)) < 4 * stats.sem(theirs) < 0.07 * cases


@pytest.mark.parametrize(
    ("options", "escape"),
    [
        ({"asymptomatic": 0.4, "asymptomatic_infectiousness": 0.25}, 0.6 * 0.8**4 + 0.4 * 0.8),
        ({"profile": "tabulated:-1=2,0=0.5,1=1", "incubation_period": 3}, 0.8**3.5),
        ({"profile": "tabulated:-1=2,0=0.5,1=1", "latent_period": 3}, 0.8),
        ({"profile": "tabulated:0=1,2=0", "incubation_period": "tabulated:1=0.5,4=0.5"}, (0.8**2 + 0.8) / 2),
        ({"latent_period": "tabulated:0=0.5,3=0.5", "until": 4}, (0.8**4 + 0.8) / 2),
        (
            {"beta": None, "delay": "exponential:mean=5", "profile": "tabulated:-1=2,0.5=1", "incubation_period": 2},
            np.exp(-0.9),
        ),
    ],
)
def test_the_chance_that_a_leaf_escapes_and_r0_allow_for_the_disease(options, escape):
    model = {"beta": 0.2, "infectious_period": 4} | options
    result = outbreaks(**STAR, **model)
    assert abs(result.cases - (1 + 10 * (1 - escape))) < 4 * result.cases_se
    if "until" not in options:
        assert outbreaks(network="complete:5", samples=1, **model).r0 == pytest.approx(3 * (1 - escape), rel=2e-3)


def test_r0_on_records_allows_for_the_disease():
    """Everyone meets at every time, so this is the static value."""
    records = pd.DataFrame(
        [(a, b, time) for a, b in nx.complete_graph(5).edges for time in (0, 1)], columns=["from", "to", "time"]
    )
    model = {"beta": 0.2, "infectious_period": 4, "latent_period": "exponential:mean=2", "repeat_every": 2}
    result = outbreaks(network=records, asymptomatic=0.4, asymptomatic_infectiousness=0.25, samples=1, **model)
    assert result.r0 == pytest.approx(3 * (1 - 0.6 * 0.8**4 - 0.4 * 0.8), rel=0.01)


def test_reinfection_and_prevalence_on_one_contact():
    model = {"network": "path:2", "beta": 1, "infectious_period": 2, "infected": [1], "until": 8, "major": 2}
    result = outbreaks(immunity=0, samples=20, **model).isel(scenario=0, level=0, quantile=2)
    assert result.cases == 6 and result.p_ongoing == 1 and result.cases_distribution[2] == 1
    assert result.incidence.values.tolist() == [1, 1, 0] * 3 and result.prevalence.values.tolist() == [1, 2, 1] * 3


@pytest.mark.parametrize(
    ("options", "cases"),
    [
        ({"first_cases": 7}, 7),
        ({"first_cases": 0.2}, 6),
        ({"first_cases": 0, "importation": 0.1, "until": 3}, 30 * (1 - 0.9**3)),
        ({"first_cases": 0, "importation": 0.1, "until": 2.5, "beta": None, "delay": "fixed:9"}, 30 * (1 - 0.9**2.5)),
    ],
)
def test_first_cases_and_importation(options, cases):
    result = outbreaks(**{"network": GRAPH, "beta": 1e-12, "infectious_period": 1} | options)
    assert abs(result.cases - cases) <= 4 * result.cases_se < 0.15
    assert (abs(result.risk - cases / 30) < 4.5 * result.risk_se).all()


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"immunity": 0}, "--until"),
        ({"importation": 0.1}, "--until"),
        ({"first_cases": 0}, "--importation"),
        ({"first_cases": 31}, "only 30 people"),
        ({"first_cases": 2, "infected": [1]}, "Give one"),
        ({"first_cases": 2, "stratify": True}, "--stratify cannot honour --first-cases"),
        ({"incubation_period": 2}, "would be ignored"),
        ({"asymptomatic": 0.3}, "would be ignored"),
        ({"profile": "tabulated:0=1"}, "two times or more"),
        ({"profile": "tabulated:0d=1,1d=2"}, "--profile has a unit"),
    ],
)
def test_what_cannot_be_meant_is_refused(options, message):
    with pytest.raises(hpcepi.InputError, match=message):
        outbreaks(network=GRAPH, beta=0.1, infectious_period=2, **options)
