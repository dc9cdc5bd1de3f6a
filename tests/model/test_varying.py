"""`outbreak --vary`, against closed forms and against runs in which nothing varies."""

import math
import re
import shlex
from pathlib import Path

import networkx as nx
import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats
from support import assert_same_bits, cli, outbreak

import hpcepi
from hpcepi.analyses.options import OutbreakOptions
from hpcepi.analyses.outbreak import OutbreakJob
from hpcepi.model.disease.distributions import parse_distribution
from hpcepi.model.r0 import static as reproduction
from hpcepi.model.varying.priors import parse_priors
from hpcepi.network.contacts import Contacts
from hpcepi.network.options import Reading
from hpcepi.report.common.replay import replay_text

UNIT = "uniform:low=0,high=1"
CONFINING = {"lasting": 9, "except_layer": []}
STAR = {"network": nx.star_graph(10), "infected": 0, "infectious_period": 1}
PAIRS = nx.to_pandas_edgelist(nx.gnm_random_graph(14, 30, seed=1), "from", "to")
LAYERED = PAIRS.assign(layer=["home", "work", "work"] * 10)
RECORDS = pd.concat([LAYERED] * 4).assign(time=np.random.default_rng(0).integers(10, size=120))
PEOPLE = pd.DataFrame({"id": range(14), "ward": list("ab") * 7})


def assert_near(found, name, expected, errors=4):
    assert (abs(found[name].values.ravel() - expected) <= errors * found[f"{name}_se"].values.ravel() + 1e-9).all()


def test_a_star_by_hand():
    """Each leaf is infected with the chance β, so all of them are with the chance 1/11, as is any other number."""
    found = outbreak(**STAR, vary={"beta": UNIT}, samples=4000)
    assert_near(found, "cases", 6)
    assert_near(found, "cases_distribution", [0] + [1 / 11] * 11)
    assert_near(found, "risk", [1] + [0.5] * 10)
    np.testing.assert_allclose(found.cases_range[0], 1 + 10 * found["quantile"], atol=0.25)
    assert found.cases_se.item() == pytest.approx(math.sqrt((100 / 12 + 10 / 6 / 32) / 4000), rel=0.15)
    assert found.risk_se[0, 0, 1].item() == pytest.approx(math.sqrt((1 / 12 + 1 / 6 / 32) / 4000), rel=0.05)


def test_the_chance_of_being_best_and_what_is_worth_measuring():
    """Doses protect 3 leaves of 10. A vaccine for all does better if its efficacy is over 0.3, whatever β is."""
    scenarios = {"doses": {"vaccinate": [1, 2, 3]}, "all": {"vaccinate": list(range(1, 11))}}
    vary = {"beta": "uniform:low=0.2,high=0.8", "all.efficacy": UNIT}
    found = outbreak(**STAR, vary=vary, scenarios=scenarios, samples=3000)
    assert_near(found, "p_best", [0, 0.3, 0.7])
    assert found.p_best_se.max() < 0.02
    np.testing.assert_allclose(found.worth_measuring.sel(parameter=list(vary)), [0, 0.5 * 10 * 0.3**2 / 2], atol=0.04)
    assert found.variance_share.sel(parameter="all.efficacy") > 0.65 > 0.25 > found.variance_share.sel(parameter="beta")
    np.testing.assert_allclose(found.cases_given.sel(parameter="beta")[0], 1 + 10 * found.parameter_range[1], atol=0.2)


def test_noise_is_taken_neither_for_a_range_nor_for_a_chance_of_being_best():
    scenarios = {"one": {"scale": 0.5}, "other": {"scale": 0.53}, "twin": {"scale": 0.5}}
    found = outbreak("karate", infectious_period=4, vary={"r0": 2}, scenarios=scenarios)
    assert found.p_best.values.tolist() == [0, 0.5, 0, 0.5]
    np.testing.assert_allclose(found.cases_range, found.cases.values.repeat(5, axis=1), rtol=1e-5)


def changed(**change):
    return lambda value: {"scenarios": {"a": {key: value if own is ... else own for key, own in change.items()}}}


def ruled(rule, key, **others):
    isolating = {"isolate": CONFINING | {"delay": 2, "lasting": 2}}
    return lambda value: {"scenarios": {"a": isolating | {rule: CONFINING | others | {key: value}}}}


def plain(name, **others):
    return lambda value: others | {name: value}


def spelt(name, law, **others):
    return lambda value: others | {name: law.format(value)}


ISOLATING = {"baseline": {"isolate": CONFINING | {"delay": 1}}}
TIMED = {"network": RECORDS, "temporal": True, "same_time_chains": False, "repeat_every": 10}
# Each name, two of its values, and the options that give it one of them.
NUMBERS = {
    "beta": (0.1, 0.4, plain("beta")),
    "r0": (0.8, 2.4, plain("r0", beta=None)),
    "a.scale": (0.3, 1.7, changed(scale=..., layer="work")),
    "infectious_period.mean": (1.5, 5, spelt("infectious_period", "gamma:mean={},sd=1")),
    "layer_weight.home": (0.1, 4, lambda value: {"layer_weight": {"home": value}}),
    "layer_weight.work by R0": (0.05, 1, lambda value: {"layer_weight": {"work": value}, "beta": None, "r0": 1.2}),
    "a.isolate.delay.mean": (0.5, 4, lambda value: ruled("isolate", "delay")(f"exponential:mean={value}")),
    "a.trace.catching": (0, 0.9, ruled("trace", "catching", spreading=1, lasting=9)),
    "r0 in time": (0.7, 1.5, plain("r0", beta=None, **TIMED)),
    "layer_weight.work in time": (0.2, 3, lambda value: TIMED | {"layer_weight": {"work": value}}),
    "infectious_period by R0": (1, 6, plain("infectious_period", beta=None, r0=1.8, until=4)),
    "delay.mean": (6, 20, spelt("delay", "gamma:mean={},sd=5", beta=None)),
    "r0 with a law": (0.8, 2.4, plain("r0", beta=None, delay="weibull:mean=4,sd=2")),
    "latent_period": (0, 3, plain("latent_period", until=6)),
    "incubation_period": (0, 4, plain("incubation_period", scenarios=ISOLATING)),
    "immunity": (0, 6, plain("immunity", until=15)),
    "first_cases": (1, 4, plain("first_cases")),
    "first_cases by chance": (0.02, 0.3, plain("first_cases")),
    "importation": (0.001, 0.05, plain("importation", until=9)),
    "asymptomatic": (0.1, 0.9, plain("asymptomatic", scenarios=ISOLATING)),
    "asymptomatic_infectiousness": (0.1, 2, plain("asymptomatic_infectiousness", asymptomatic=0.6)),
    "a.efficacy": (0.2, 0.9, changed(vaccinate="ward=a", efficacy=...)),
    "a.coverage": (0.2, 0.9, changed(without="ward=a", coverage=...)),
    "a.isolate_after": (1, 2.5, changed(isolate_after=...)),
    "a.start": (1, 5, changed(scale=0.1, start=...)),
    "a.end": (1, 6, changed(scale=0.1, end=...)),
    "a.lasting": (1, 5, changed(scale=0.1, start=1, lasting=...)),
    "a.after_cases": (1, 5, lambda value: {"scenarios": ISOLATING | {"a": {"scale": 0, "after_cases": value}}}),
    "a.isolate.chance": (0.1, 0.9, ruled("isolate", "chance")),
    "a.test.every": (1, 5, ruled("test", "every")),
    "a.test.first": (1, 6, ruled("test", "first", every=1)),
    "a.test.sensitivity": (0.1, 0.9, ruled("test", "sensitivity", every=1)),
    "a.test.specificity": (0.7, 1, ruled("test", "specificity", every=1, sensitivity=0.1)),
    "a.test.capacity": (1, 9, ruled("test", "capacity", every=1, by="degree")),
    "a.trace.depth": (1, 3, ruled("trace", "depth")),
    "a.trace.lasting": (1, 6, ruled("trace", "lasting")),
    "a.trace.look_back": (1, 9, lambda value: TIMED | {"beta": 0.8} | ruled("trace", "look_back")(value)),
    "a.close.after_cases": (1, 4, ruled("close", "after_cases", group="ward")),
    "a.close.within": (1, 9, ruled("close", "within", after_cases=2)),
}


@pytest.mark.long(but_the_first=9)
@pytest.mark.parametrize("case", NUMBERS)
def test_two_values_give_the_mean_of_their_own_runs(case):
    (low, high, options), name = NUMBERS[case], case.split()[0]
    usual = {"network": LAYERED, "people": PEOPLE, "beta": 0.2, "infectious_period": 3}
    each = [outbreak(**usual | options(own), samples=20_000).isel(scenario=-1, level=0) for own in (low, high)]
    others = {
        key: own for key, own in (usual | options(high)).items() if key != name.partition(".")[0] or ".mean" in name
    }
    found = outbreak(**others, vary={name: f"tabulated:{low}=0.5,{high}=0.5"}, samples=1500).isel(scenario=-1, level=0)
    cases, error = np.array([own.cases.item() for own in each]), math.hypot(*(own.cases_se.item() for own in each))
    assert abs(cases[0] - cases[1]) > 8 * error
    assert abs(found.cases.item() - cases.mean()) < 4 * math.hypot(found.cases_se.item(), error / 2)
    np.testing.assert_allclose(found.cases_given.values[0, [0, -1]], cases, atol=0.1 * np.ptp(cases) + 5 * error)


@pytest.mark.parametrize("options", [{}, TIMED], ids=["static", "in time"])
def test_a_prior_at_one_point_gives_the_answer_without_it(options):
    model = {"network": LAYERED, "infectious_period": 4, "samples": 2000} | options
    tracing = {"isolate": CONFINING | {"delay": 1}, "trace": CONFINING | {"chance": 0.5}}
    model["scenarios"] = {"masks": {"scale": 0.5}, "tracing": tracing}
    fixed = outbreak(**model, r0=1.4)
    found = outbreak(**model, vary={"r0": "uniform:low=1.4,high=1.4", "masks.scale": 0.5})
    for name in "cases", "p_major", "cases_change", "time_confined", "layer_cases":
        assert (abs(found[name] - fixed[name]) <= 4 * np.hypot(found[f"{name}_se"], fixed[f"{name}_se"])).all(), name


def test_each_draw_has_its_r0_and_costs_no_solving(monkeypatch):
    """On a regular graph of degree d, with a fixed period, R0 is (d − 1)(1 − (1 − β)^period)."""
    solved, factor_for = [], reproduction.Reproduction.factor_for
    monkeypatch.setattr(reproduction.Reproduction, "factor_for", lambda *own: solved.append(1) or factor_for(*own))
    for period, most_error in ({"infectious_period": 3}, 0.001), ({}, 0.02):
        vary = {"r0": "loguniform:low=0.1,high=5"} | ({} if period else {"infectious_period": stats.randint(2, 9)})
        contacts = Contacts(nx.random_regular_graph(8, 30, seed=0), Reading())
        study = OutbreakJob.study_of(OutbreakJob.request(contacts, OutbreakOptions.checked({"vary": vary} | period)))
        model, drawn = study.compiled(0, 0).events, study.variation.of_samples(range(500))
        hazards = model.slots.rates * study.variation.varied(drawn, model, 0).numbers["rate_multiple"]
        values = dict(zip(study.variation.names, study.variation.values(drawn).T, strict=True)) | period
        np.testing.assert_allclose(-7 * np.expm1(-hazards * values["infectious_period"]), values["r0"], rtol=most_error)
    assert len(solved) < 25


@given(st.floats(0.001, 100), st.floats(1.01, 1000), st.sampled_from(["uniform", "loguniform"]))
def test_a_prior_has_the_mean_and_the_ends_of_its_law(low, ratio, name):
    text, high = f"{name}:low={low!r},high={low * ratio!r}", low * ratio
    (prior,), mean = parse_priors("--vary", f"x={text}").values(), parse_distribution("", text).mean
    assert mean == pytest.approx((low + high) / 2 if name == "uniform" else (high - low) / math.log(ratio))
    assert prior.values.mean() == pytest.approx(mean) and low < prior.values.min() < prior.values.max() < high


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"vary": {"masks.scal": UNIT}}, "no number of this model. It can vary masks.scale"),
        ({"vary": "masks.scale"}, "each name once, with its distribution"),
        ({"vary": {"r0": UNIT}}, "--beta and --r0|--r0 and --beta"),
        ({"vary": {"beta": UNIT}}, "--beta would be ignored"),
        ({"vary": {"beta": "uniform:low=0.5,high=1.2"}, "beta": None}, "A value of --vary beta is 1.1"),
        ({"vary": {"masks.scale": stats.norm(0.5, 0.3)}}, "A value of --vary masks.scale is -"),
        ({"vary": {"masks.scale": "uniform:low=1,high=0.5"}}, "low must not be above"),
        ({"vary": {"r0": "uniform:low=1,high=9"}, "beta": None}, "R0 can be at most"),
        ({"vary": {"masks.scale": UNIT}, "beta": [0.1, 0.2]}, "one level"),
        ({"vary": {"masks.scale": UNIT}, "stratify": True}, "--stratify cannot honour --vary"),
        ({"vary": {"masks.scale": "uniform:low=1d,high=2d"}}, "is no length of time"),
        ({"vary": {"layer_weight.home": UNIT}, "layer_weight": {"home": 2}}, "gives home a weight"),
        ({"vary": {"first_cases": "uniform:low=0,high=3"}}, "nobody would ever be infected"),
        (
            {"vary": {"latent_period": "uniform:low=1,high=3"}, "time_unit": "s"}
            | TIMED
            | {"repeat_every": "10s", "infectious_period": "3s"},
            "would be in seconds",
        ),
    ],
)
def test_refusals(options, message):
    usual = {"network": LAYERED, "beta": 0.2, "infectious_period": 3, "scenarios": {"masks": {"scale": 0.5}}}
    with pytest.raises(hpcepi.InputError, match=message):
        outbreak(**usual | options)


@pytest.mark.slow
def test_the_command_extends_reports_and_replays_with_the_same_bits():
    Path("p.toml").write_text('[masks]\nscale = 0.5\n[doses]\nvaccinate = ["0", "33"]\n')
    flags = ["karate", "--vary", "r0=uniform:low=1,high=3", "--vary", f"masks.scale={UNIT}", "--scenarios", "p.toml"]
    flags += ["--infectious-period", "gamma:mean=4,sd=1", "--vary", "infectious_period.sd=uniform:low=1,high=2"]
    printed = " ".join(cli("outbreak", *flags, "--samples", 300, "--workers", 1, "-o", "whole.zarr").stdout.split())
    assert re.search(r"chance of being best is \d+%.* most worth measuring is masks.scale", printed)
    cli("outbreak", *flags, "--samples", 70, "-o", "grown.zarr")
    cli("outbreak", *flags, "--samples", 300, "--workers", 2, "-o", "grown.zarr")
    assert_same_bits("grown.zarr", "whole.zarr")
    assert "parameters" in hpcepi.figures("whole.zarr")
    cli(*shlex.split(replay_text(hpcepi.open_run("whole.zarr").attrs))[1:])
    assert_same_bits("replay.zarr", "whole.zarr")
