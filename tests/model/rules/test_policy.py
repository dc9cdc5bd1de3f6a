"""The bound on a scenario's scales, which must be as low as their windows allow and never lower."""

import math

import numpy as np
import pandas as pd
import pytest
from support import assert_same_bits, outbreak

from hpcepi.model.options import options_of
from hpcepi.model.rules import policy
from hpcepi.model.study import Study
from hpcepi.store.datasets import plan_of

STAR = {"network": "star:11", "beta": 0.02, "infectious_period": 6, "infected": [1]}
DETECTING = {"isolate": {"delay": 3, "lasting": 0, "among": "1"}}  # the hub, at time 3
EARLY, LATE = {"scale": 2, "end": 3}, {"scale": 3, "start": 3}
EITHER = "tabulated:{}=0.5,{}=0.5"

# Each has the changes, what varies, and the bound. Then come the steps of the hub, weighted by their factors, in each
# of some equally likely draws.
WINDOWS = {
    "in turn": ([EARLY, LATE], None, 3, [15]),
    "sharing one step": ([EARLY | {"end": 4}, LATE], None, 6, [18]),
    "sharing no whole step": ([EARLY | {"end": 3.9}, LATE | {"start": 3.1}], None, 3, [15]),
    "lasting until the next": ([{"scale": 2, "start": 1.5, "lasting": 2}, LATE], None, 3, [14]),
    "lasting into the next": ([{"scale": 2, "start": 1.5, "lasting": 2.5}, LATE], None, 6, [17]),
    "beside a reduction": ([LATE, {"scale": 0.5, "start": 0, "involving": "2"}], None, 3, None),
    "after cases": ([DETECTING, {"scale": 2, "after_cases": 1, "start": 0, "lasting": 1}, LATE], None, 6, [15]),
    "after cases, but ended": ([DETECTING, EARLY | {"after_cases": 1}, LATE], None, 3, [12]),
    "a start is drawn": ([EARLY, LATE], {"policy.start": "tabulated:1=0.25,3=0.75"}, 6, [23, 15, 15, 15]),
    "an end is drawn": ([EARLY, LATE], {"policy.end": EITHER.format(3, 5)}, 6, [15, 21]),
    "a late start and a lasting": (
        [{"scale": 2, "start": 1, "lasting": 1}, LATE],
        {"policy.1.start": EITHER.format(1, 4)},
        6,
        [13, 15],
    ),
    "a lasting is drawn": (
        [{"scale": 2, "start": 1, "lasting": 1}, LATE],
        {"policy.lasting": EITHER.format(1, 4)},
        6,
        [13, 20],
    ),
    "a factor is drawn": ([EARLY, LATE], {"policy.1.scale": EITHER.format(0.5, 5)}, 5, [10.5, 24]),
}


def bounds_of(result):
    tables = Study.load(plan_of(result), options_of(result.attrs)).event_tables
    return [each.scale_bound for each in tables.policies], tables.exposure_bound


@pytest.mark.parametrize("name", WINDOWS)
def test_the_bound_is_the_greatest_product_at_any_one_time(name):
    changes, vary, bound, steps = WINDOWS[name]
    result = outbreak(**STAR, scenarios={"policy": changes}, vary=vary, samples=2000)
    assert bounds_of(result) == ([1, bound], bound)
    if steps:
        cases, error = (result[variable].sel(scenario="policy").item() for variable in ("cases", "cases_se"))
        assert abs(cases - np.mean(1 + 10 * (1 - 0.98 ** np.array(steps)))) < 4 * error < 0.16


def test_scales_in_different_layers_still_multiply():
    contacts = pd.DataFrame({"from": [1, 1], "to": [2, 3], "layer": ["home", "work"]})
    changes = [{"scale": 2, "start": 0, "layer": "home"}, {"scale": 3, "start": 0, "layer": "work"}]
    assert bounds_of(outbreak(**STAR | {"network": contacts}, scenarios={"policy": changes}, samples=2))[1] == 6


def test_a_scale_cut_into_windows_draws_as_one():
    model = {"network": "karate", "beta": 0.05, "infectious_period": 4, "until": 24, "samples": 200}
    windows = [{"scale": 1.3, "start": start, "end": start + 1} for start in range(24)]
    whole = {"scale": 1.3, "start": 0}
    assert_same_bits(*(outbreak(**model, scenarios={"policy": changes}) for changes in (windows, whole)))


def test_a_stored_run_goes_on_with_the_bound_that_it_was_planned_with(monkeypatch):
    model = STAR | {"scenarios": {"policy": [EARLY, LATE]}}
    with monkeypatch.context() as patch:
        patch.setattr(policy, "scale_bound", lambda scales, _: math.prod(each.values["scale"] for each in scales))
        outbreak(**model, samples=50, out="run.zarr")
        expected = outbreak(**model, samples=200)
    assert_same_bits(outbreak(**model, samples=200, out="run.zarr"), expected)
    assert not outbreak(**model, samples=200).cases.equals(expected.cases)
