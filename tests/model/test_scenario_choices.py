"""What a scenario means where it could mean two things: each is asked, and each answer has its value on paper."""

import math
import re
import tomllib
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from pasting import answer, refusal, save

import hpcepi
from hpcepi.report.common.assumptions import assumptions
from hpcepi.report.common.changes import changes_text

STAR = {"network": "star:11", "beta": 0.2, "infectious_period": 5, "infected": [1]}
SURE_STAR = STAR | {"beta": 1}
SPOKES = pd.DataFrame({"from": 1, "to": range(2, 12), "layer": ["home"] * 3 + ["school"] * 7})
LAYERED_STAR = SURE_STAR | {"network": SPOKES}
TIMED_STAR = SURE_STAR | {"network": SPOKES[["from", "to"]].assign(time=range(10)), "temporal": True}
TIMED_STAR |= {"infectious_period": 20, "repeat_every": "never"}
TOML_ANSWER = re.compile(r"^  (\w+ = .+?)  ", re.MULTILINE)


def outbreak(scenarios, model, samples=10, **options):
    options = model | options | {"scenarios": scenarios, "samples": samples}
    return hpcepi.simulate_outbreaks(quiet=True, **options).isel(level=0)


def policy(change, model, **options):
    return outbreak({"policy": change}, model, **options).sel(scenario="policy")


def assert_star_cases(result, steps):
    """The hub transmits to each of its ten contacts for so many steps."""
    assert abs(result.cases - (1 + 10 * (1 - 0.8**steps))) < 4 * result.cases_se < 0.2


def memo(result):
    return changes_text(result.attrs["parameters"]["scenarios"]["policy"], result.attrs)


@pytest.mark.parametrize(
    ("baseline", "change", "steps_instead", "steps_as_well"),
    [
        ({"isolate": {"lasting": 3}}, {"isolate": {"lasting": 1}}, 4, 2),
        ({"scale": 0.5}, {"scale": 0.8}, 4, 2),
        ({"isolate_after": 2}, {"isolate_after": 4}, 4, 2),
        ({"scale": 0, "start": 1}, {"scale": 0, "start": 3}, 3, 1),
    ],
)
def test_a_restated_change_acts_instead_or_as_well(baseline, change, steps_instead, steps_as_well):
    with pytest.raises(hpcepi.InputError, match=r"(?s)replace = true.*replace = false"):
        outbreak({"baseline": baseline, "policy": change}, STAR)
    scenarios = {"baseline": baseline, "instead": change | {"replace": True}, "as well": change | {"replace": False}}
    result = outbreak(scenarios, STAR, samples=4000)
    assert_star_cases(result.sel(scenario="instead"), steps_instead)
    assert_star_cases(result.sel(scenario="as well"), steps_as_well)


@pytest.mark.parametrize(
    ("baseline", "change", "overlaps"),
    [
        ({"vaccinate": ["2", "3"]}, {"vaccinate": ["3", "4"]}, True),
        ({"vaccinate": ["2", "3"]}, {"vaccinate": ["4"]}, False),
        ({"vaccinate": ["2"]}, {"without": ["2"]}, False),
        ({"without": ["2"]}, {"without": ["2", "3"]}, True),
        ({"scale": 0.5, "layer": "home"}, {"scale": 0, "layer": "school"}, False),
        ({"scale": 0.5, "layer": "home"}, {"scale": 0, "involving": "2"}, True),
        ({"scale": 0.5, "layer": "home"}, {"scale": 0, "involving": "9"}, False),
        ({"scale": 0.5, "end": 2}, {"scale": 0, "start": 2}, False),
        ({"scale": 0.5, "start": 1, "lasting": 2}, {"scale": 0, "start": 2}, True),
        ({"scale": 0.5, "start": 1, "lasting": 2}, {"scale": 0, "start": 3}, False),
        ({"isolate": {"layer": "home"}}, {"isolate": {"except_layer": "home"}}, False),
        ({"isolate": {"layer": "home"}}, {"isolate": {"except_layer": []}}, True),
        ({"isolate": {"layer": "home", "among": "1"}}, {"isolate": {"layer": "home"}, "among": "2"}, False),
    ],
)
def test_only_an_overlap_is_asked_about(baseline, change, overlaps):
    scenarios = {"baseline": baseline, "policy": change}
    if overlaps:
        with pytest.raises(hpcepi.InputError, match="replace = true"):
            outbreak(scenarios, LAYERED_STAR)
    else:
        outbreak(scenarios, LAYERED_STAR)


@pytest.mark.parametrize(("vaccinated", "cases"), [(["3"], 11 - 1 - 2), (["3", "4"], 11 - 2), (["9"], 11 - 1)])
def test_what_is_replaced_is_dropped_whole(vaccinated, cases):
    baseline = [{"vaccinate": ["2", "3"]}, {"vaccinate": ["4", "5"]}]
    result = outbreak({"baseline": baseline, "policy": {"vaccinate": vaccinated, "replace": True}}, SURE_STAR)
    assert result.cases.values.tolist() == [11 - 4, cases]
    assert "instead of what the baseline does (vaccinate " in memo(result)
    assert "In every scenario, unless a policy replaces it" in str(assumptions(result.attrs))


FIXED_CHANGES = [{"scale": 0.7}, {"scale": 0.3, "involving": "1"}, {"vaccinate": "everyone", "efficacy": 0.2}]
LIVE_CHANGES = [
    {"isolate": {"chance": 0.3, "delay": "exponential:mean=2", "coverage": 0.7}},
    {"isolate": {"chance": 0.2, "lasting": "exponential:mean=2"}},
    {"test": {"every": 3, "specificity": 0.9, "lasting": 2}, "trace": {"chance": 0.3, "lasting": 2}, "coverage": 0.5},
    {"vaccinate": "everyone", "efficacy": 0.3, "coverage": 0.5, "start": 1},
]


@pytest.mark.parametrize("baseline", [FIXED_CHANGES, LIVE_CHANGES], ids=["percolation", "events"])
def test_replacing_a_change_with_itself_changes_nothing(baseline):
    restated = [change | {"replace": True} for change in baseline]
    scenarios = {"baseline": baseline, "all": restated[::-1]} | dict(zip("abcd", restated, strict=False))
    result = outbreak(scenarios, {"network": "karate", "beta": 0.2, "infectious_period": 4}, samples=200)
    assert not result.cases_change.any() and (result.risk == result.risk.sel(scenario="baseline")).all()


def test_a_replaced_rule_does_not_vary_with_the_baseline():
    scenarios = {"baseline": {"isolate": {}}, "policy": {"isolate": {"lasting": 1, "replace": True}}}
    result = outbreak(scenarios, STAR, vary={"baseline.isolate.lasting": "uniform:low=2,high=4"}, samples=400)
    assert_star_cases(result.sel(scenario="policy"), 4)
    assert result.cases.sel(scenario="baseline") < 5.5


def test_a_time_that_varies_may_overlap():
    scenarios = {"baseline": {"scale": 0.5, "end": 2}, "policy": {"scale": 0, "start": 3}}
    with pytest.raises(hpcepi.InputError, match="replace = true"):
        outbreak(scenarios, STAR, vary={"baseline.end": "uniform:low=1,high=5"})


def test_the_baseline_of_a_fit_can_be_replaced():
    observed = pd.DataFrame({"id": range(1, 12), "infected": [1] * 4 + [0] * 7})
    model = {"infectious_period": 5, "infected": [1], "scenarios": {"baseline": {"isolate": {"delay": 2}}}}
    vary = {"beta": "uniform:low=0,high=1"}
    fit = hpcepi.fit_outbreak("star:11", observed=observed, vary=vary, samples=20_000, quiet=True, **model)
    inherited = {"network": "star:11", "from_fit": fit, "new_outbreak": True}
    with pytest.raises(hpcepi.InputError, match="replace = true"):
        outbreak({"policy": {"isolate": {"delay": 4}}}, inherited)
    scenarios = {name: {"isolate": {"delay": delay}, "replace": True} for name, delay in (("same", 2), ("later", 4))}
    _, same, later = outbreak(scenarios, inherited, samples=50).cases_change
    assert same == 0 and later > 1


@pytest.mark.parametrize(
    "model",
    [
        SURE_STAR,
        TIMED_STAR,
        SURE_STAR | {"profile": "tabulated:0=1,9=1"},
        TIMED_STAR | {"profile": "tabulated:0=1,30=1"},
    ],
    ids=["static", "timed", "events", "timed events"],
)
@pytest.mark.parametrize("naming", [{}, {"infected": None, "sources": [1]}], ids=["infected", "one source"])
def test_a_named_case_is_a_case(model, naming):
    scenarios = {"vaccine": {"vaccinate": ["1", "2"]}, "removal": {"without": "1"}}
    result = outbreak(scenarios, model | naming)
    assert result.cases.values.tolist() == [11, 10, 1] and (result.risk.sel(node="1") == 1).all()


def test_a_named_case_under_changes_that_are_followed():
    scenarios = {
        "vaccine": {"vaccinate": ["1", "2"], "end": 9},
        "away": {"without": "1", "end": 2},
        "perhaps away": {"without": "1", "coverage": 0.3},
    }
    result = outbreak(scenarios, SURE_STAR, samples=4000)
    assert result.cases.values == pytest.approx([11, 10, 11, 1 + 10 * 0.7], abs=0.25)
    assert (result.risk.sel(node="1") == 1).all()


def test_a_vaccine_guards_a_named_case_from_a_second_infection():
    model = {"network": "path:2", "beta": 1, "infectious_period": 1, "immunity": 0, "until": 9, "infected": [1]}
    assert policy({"vaccinate": "1"}, model, latent_period=1).cases == 2


def test_a_vaccine_still_prevents_an_introduction_among_several_sources():
    assert policy({"vaccinate": "1"}, SURE_STAR, infected=None, sources=[1, 2]).cases == 0.5


@pytest.mark.parametrize("naming", [{"infected": [1]}, {"infected": None, "sources": [1]}])
def test_no_dose_cures_a_named_case(naming):
    options = SURE_STAR | naming | {"doses": 2, "samples": 10, "by": "degree", "quiet": True}
    result = hpcepi.choose_vaccinations(scenarios={"baseline": {"vaccinate": ["1", "2"]}}, **options)
    assert result.cases.sel(policy=["none", "degree"]).values.ravel().tolist() == [10, 8]


@pytest.mark.parametrize("rule", [{"isolate": {"delay": 2}}, {"test": {"every": 9, "first": 2}}])
def test_cases_are_confined_until_they_recover(rule):
    result = policy(rule, STAR, beta=1e-12, until=50)
    assert result.time_confined == 5 - 2 and "until they recover" in memo(result)


def test_a_case_who_is_detected_after_recovery_is_not_confined():
    result = policy({"isolate": {"delay": 6}}, STAR, beta=1e-12)
    assert result.detected == 1 and result.time_confined == 0


@pytest.mark.parametrize(
    ("model", "for_ever"),
    [(SURE_STAR, math.inf), (SURE_STAR | {"until": 30}, 10 * 30), (TIMED_STAR | {"infectious_period": 2}, 9)],
    ids=["no end", "until", "last record"],
)
def test_an_endless_quarantine_costs_no_less_than_a_week(model, for_ever):
    def tracing(lasting):
        if model.get("temporal"):
            return {"isolate": {"lasting": lasting}}
        return {"isolate": {"lasting": 0}, "trace": {"lasting": lasting}}

    _, week, endless = outbreak({"week": tracing(7), "endless": tracing("forever")}, model).time_confined
    assert 0 < week < endless == pytest.approx(for_ever, rel=1e-4)


def test_an_endless_cost_is_reported_as_such(tmp_path):
    roster = pd.DataFrame({"id": range(1, 12), "role": ["hub"] + ["spoke"] * 10})
    change = {"isolate": {}, "trace": {"lasting": "forever", "among": "role=spoke"}}
    result = hpcepi.simulate_outbreaks(
        **SURE_STAR, people=roster, groups="role", scenarios={"policy": change}, samples=10, quiet=True
    )
    assert result.group_time_confined.sel(scenario="policy").values.ravel().tolist() == [5, math.inf]
    hpcepi.write_report(result, out=tmp_path / "memo.html")
    page = (tmp_path / "memo.html").read_text()
    assert ">endless<" in page and "confine them for good" in page and "inf person" not in page


@pytest.mark.parametrize(
    ("where", "cases", "words"),
    [
        ({"layer": "school"}, 1 + 3, "in school only"),
        ({"except_layer": "school"}, 1 + 7, "while their contacts in school go on"),
        ({"except_layer": []}, 1, "in every layer"),
    ],
)
def test_a_closure_acts_in_the_layers_that_it_names(where, cases, words):
    result = policy({"isolate": {"lasting": 0}, "close": {"lasting": 9} | where}, LAYERED_STAR)
    assert result.cases == cases and words in memo(result)


def test_closing_a_layer_does_not_stop_infection_from_outside():
    change = {"isolate": {"lasting": 0}, "close": {"lasting": 9, "layer": ["home", "school"]}}
    assert_star_cases(policy(change, LAYERED_STAR, importation=0.2, until=3, samples=4000), 3)


@pytest.mark.parametrize(("within", "closes"), [(3, False), (3.01, True), (3.5, True), (4, True)])
@pytest.mark.parametrize("varies", [False, True])
def test_detections_three_steps_apart_are_within_any_longer_time(within, closes, varies):
    change = {"isolate": {"lasting": 0}, "close": {"after_cases": 2, "within": within, "lasting": 1}}
    vary = {"policy.close.within": f"uniform:low={within - 0.005},high={within}"} if varies else None
    result = policy(change, SURE_STAR, network="path:2", latent_period=2, vary=vary)
    assert result.time_confined == (2 if closes else 0)


def test_fractions_of_a_start_and_a_length_add_up_when_they_vary():
    vary = {"policy.start": "uniform:low=1.6,high=1.9", "policy.lasting": "uniform:low=1.6,high=1.9"}
    assert_star_cases(policy({"scale": 0, "start": 1, "lasting": 1}, STAR, vary=vary, samples=400), 3)


def test_a_specificity_that_varies_needs_a_length_and_one_that_varies_is_given():
    specificity, change = {"policy.test.specificity": "uniform:low=0.9,high=1"}, {"test": {"every": 2}}
    with pytest.raises(hpcepi.InputError, match='lasting = "forever"'):
        policy(change, STAR, vary=specificity)
    assert np.isfinite(policy(change, STAR, vary=specificity | {"policy.test.lasting": "uniform:low=1,high=2"}).cases)


OPEN_FILE = """[baseline]
isolate = {{ lasting = 7, except_layer = [] }}
[policy]
isolate = {{ lasting = 3, except_layer = [] }}
{replace}
close = {{ after_cases = 2{lasting}{layer} }}
[masks]
scale = 0.5
coverage = 0.5
{scale}
"""


def test_one_refusal_asks_everything_and_each_answer_can_be_pasted(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    SPOKES.to_csv("contacts.csv", index=False)
    save("rules.toml", OPEN_FILE.format(replace="", lasting="", layer="", scale=""))
    command = "outbreak contacts.csv --beta 0.5 --scenarios rules.toml --samples 10"
    heading, of_command, *questions = refusal(command).split("\n\n")
    assert heading == "5 things need settling." and "--infectious-period 4" in of_command
    lastings, layers, replaces, scales = (TOML_ANSWER.findall(question) for question in questions)
    assert [tomllib.loads(line) for line in layers] == [
        {"layer": "school"},
        {"except_layer": "home"},
        {"except_layer": []},
    ]
    for turn, layer in enumerate(layers):
        lasting, replace, scale = (answers[turn % 2] for answers in (lastings, replaces, scales))
        text = OPEN_FILE.format(replace=replace, lasting=f", {lasting}", layer=f", {layer}", scale=scale)
        Path("rules.toml").write_text(text)
        assert answer(f"{command} --infectious-period 4")["complete"]


def test_a_stored_rule_that_gives_no_length_had_no_end():
    attributes = policy({"isolate": {}}, STAR).attrs
    assert changes_text([{"isolate": {}}], attributes).endswith("confine them for good")
