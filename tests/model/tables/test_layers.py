"""Layers: how they are read, how their exposures add, and what closing one does."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from support import cli

import hpcepi
from hpcepi import InputError

# The hub meets ann at home, bob at work, and cy at both.
HUB = pd.DataFrame({"from": "hub", "to": ["ann", "bob", "cy", "cy"], "layer": ["home", "work", "home", "work"]})
MODEL = {"beta": 0.1, "infectious_period": 1, "infected": "hub", "samples": 20_000, "quiet": True}
ENGINES = {
    "static": (HUB, {}),
    "events": (HUB, {"immunity": 99, "until": 1}),
    "timed": (HUB.assign(time=4), {"temporal": True, "repeat_every": "never"}),
    "timed events": (HUB.assign(time=4), {"temporal": True, "repeat_every": "never", "immunity": 99, "until": 1}),
}


def chance(exposure):
    return 1 - 0.9**exposure


def assert_near(result, name, expected):
    assert (abs(result[name] - expected) <= 4 * result[f"{name}_se"] + 1e-9).all()
    assert (result[f"{name}_se"] < 0.01).all()


@pytest.mark.parametrize("engine", ENGINES)
def test_exposures_add_and_each_layer_is_scaled_alone(engine):
    contacts, options = ENGINES[engine]
    scenarios = {"shut": {"scale": 0, "layer": "work"}, "half": {"scale": 0.5, "except_layer": "work"}}
    result = hpcepi.simulate_outbreaks(contacts, layer_weight={"home": 3}, scenarios=scenarios, **MODEL, **options)
    for scenario, home, work in ("baseline", 3, 1), ("shut", 3, 0), ("half", 1.5, 1):
        of_scenario, both = result.sel(scenario=scenario).isel(level=0), chance(home + work)
        assert_near(of_scenario.sel(node=["ann", "bob", "cy"]), "risk", [chance(home), chance(work), both])
        expected = [chance(alone) + both * alone / (home + work) for alone in (home, work)]
        assert_near(of_scenario.sel(layer=["home", "work"]), "layer_cases", expected)
        assert float(of_scenario.layer_cases.sum()) == pytest.approx(float(of_scenario.cases) - 1)


def test_exposures_add_in_mean_infection_times():
    times = hpcepi.exact_infection_times(HUB, beta=0.1, layer_weight="home=3", quiet=True).mit.sel(source="hub")
    assert times.sel(target=["ann", "bob", "cy"]).values == pytest.approx(
        [1 / chance(exposure) for exposure in (3, 1, 4)]
    )


def test_isolated_people_keep_the_layers_that_are_spared():
    isolating = {"policy": {"isolate": {"delay": 1, "except_layer": "home"}}}
    result = hpcepi.simulate_outbreaks(HUB, scenarios=isolating, **MODEL | {"infectious_period": 4})
    assert_near(result.sel(scenario="policy", node=["ann", "bob", "cy"]), "risk", [chance(4), chance(1), chance(5)])


@pytest.mark.parametrize("options", [{}, {"infectious_period": "exponential:mean=4"}, {"first_cases": 3}])
def test_closing_a_layer_keeps_beta_and_never_raises_the_cases_of_a_sample(options):
    town = hpcepi.make_population(300, quiet=True)
    scenarios = {layer: {"scale": 0, "layer": layer} for layer in ("home", "school", "work")}
    model = {"r0": 2, "infectious_period": 4, "layer_weight": "home=2", "samples": 1, "quiet": True} | options
    alone, saved = hpcepi.simulate_outbreaks(town, **model), 0
    for seed in range(12):
        result = hpcepi.simulate_outbreaks(town, scenarios=scenarios, seed=seed, **model)
        assert result.beta == alone.beta and (result.risk <= result.risk.sel(scenario="baseline") + 1e-12).all()
        assert all(result.layer_cases.sel(scenario=layer, layer=layer) == 0 for layer in scenarios)
        saved -= result.cases_change.sum()
    assert saved > 100


def test_naming_layers_changes_no_number_if_no_pair_is_in_two():
    edges = hpcepi.read_network("karate").edges
    plain = pd.DataFrame(edges, columns=["from", "to"])
    model = {"beta": 0.2, "infectious_period": 3, "samples": 300, "quiet": True}
    without, layered = (
        hpcepi.simulate_outbreaks(contacts, **model) for contacts in (plain, plain.assign(setting=edges[:, 0] % 3))
    )
    assert set(layered.data_vars) - set(without.data_vars) == {"layer_cases", "layer_cases_se"}
    for name in without.data_vars:
        np.testing.assert_array_equal(without[name], layered[name])


def test_where_layers_come_from():
    def layers(table, **options):
        return hpcepi.as_network(table, **options).summary().get("layers")

    assert layers(HUB) == layers(HUB.rename(columns={"layer": "Setting"})) == {"home": 2, "work": 2}
    assert layers(HUB.rename(columns={"layer": "kind"}), layer="kind") == {"home": 2, "work": 2}
    assert layers(HUB, layer="none") is None and hpcepi.as_network(HUB, layer="none").weights is None
    places = pd.DataFrame({"person": list("abcd"), "household": ["h1", "h1", "h2", "h2"], "school": [*"sss", "t"]})
    network = hpcepi.as_network(places, two_mode="contacts", columns=list(places))
    assert network.summary()["layers"] == {"household": 2, "school": 3} and network.weights.tolist() == [2, 1, 1, 1]


def test_a_stored_run_keeps_its_layers_and_extends():
    HUB.to_csv("hub.csv", index=False)
    Path("shut.toml").write_text('[shut]\nscale = 0\nlayer = "work"\n')
    command = ["outbreak", "hub.csv", "--beta", 0.3, "--infectious-period", 2, "--scenarios", "shut.toml"]
    command += ["--layer-weight", "home=3", "--workers"]
    for workers, samples, out in (1, 100, "a.zarr"), (2, 300, "a.zarr"), (1, 300, "b.zarr"):
        done = cli(*command, workers, "--samples", samples, "-o", out)
    assert "by the layer" in done.stdout
    np.testing.assert_array_equal(*(hpcepi.open_run(out).layer_cases for out in ("a.zarr", "b.zarr")))
    assert "layer_cases" in cli("export", "a.zarr", "--variable", "layer_cases").stdout
    cli("report", "a.zarr", "-o", "a.html")
    assert "by the layer" in Path("a.html").read_text()


@pytest.mark.parametrize(
    ("contacts", "options", "message"),
    [
        (HUB, {"scenarios": {"x": {"scale": 0, "layer": "school"}}}, "'x'.*'school', but the layers are home, work"),
        (HUB, {"scenarios": {"x": {"layer": "home"}}}, "scale"),
        (HUB, {"scenarios": {"x": {"scale": 0, "layer": "home", "except_layer": "work"}}}, "Give one"),
        (HUB, {"layer_weight": "hom=2"}, "'hom', but the layers are"),
        (HUB, {"layer_weight": "home=0"}, "use a scenario"),
        (HUB, {"layer_weight": "home"}, "home=3,school=1"),
        (HUB[["from", "to"]], {"layer_weight": "home=2"}, "needs layers"),
        (HUB.assign(setting="x"), {}, "could each be the layer"),
        (pd.DataFrame({"from": "hub", "to": range(40), "setting": range(100, 140)}), {}, "40 layers"),
    ],
)
def test_mistakes_are_refused(contacts, options, message):
    with pytest.raises(InputError, match=message):
        hpcepi.simulate_outbreaks(contacts, **MODEL, **options)
