"""Planning does a bounded amount of work, says what it is doing if that is long, and counts in the estimate."""

import logging
import time

import pytest
from support import assert_same_bits, outbreak

import hpcepi
from hpcepi.engines.pooled.events import kernel
from hpcepi.engines.pooled.percolation.engine import Percolation
from hpcepi.runtime import planning
from hpcepi.runtime.budget import describe_budget

pytestmark = pytest.mark.slow

ENDEMIC = {"network": "complete:200", "r0": 3, "infectious_period": 5, "immunity": 5, "importation": 0.001}
CONTINUOUS = {"network": "karate", "delay": "exponential:mean=3", "dry_run": True}


@pytest.fixture
def calls(monkeypatch):
    """Record the samples of each batch that the kernel of events is given."""
    asked, simulate = [], kernel.simulate

    def noting(parameters, initial, batch, state):
        if not asked or asked[-1] is not batch.samples:
            asked.append(batch.samples)
        return simulate(parameters, initial, batch, state)

    monkeypatch.setattr(kernel, "simulate", noting)
    return asked


def test_a_pilot_stops_after_one_outbreak_with_many_cases(calls):
    outbreak(**ENDEMIC, until=36_500, samples=4, dry_run=True)
    assert [list(samples) for samples in calls] == [[0]]


def test_a_pilot_cuts_a_very_long_outbreak_short_and_still_plans_for_all_of_it(calls):
    short, long = (outbreak(**ENDEMIC, until=until, samples=4, dry_run=True) for until in (36_500, 3_650_000))
    assert [list(samples) for samples in calls] == [[0], [0]]
    assert long.interval == 100 * short.interval
    assert 10 < long.estimate["core_seconds"] / short.estimate["core_seconds"] < 1000


def test_the_trials_of_vaccinate_are_bounded_too(calls):
    hpcepi.choose_vaccinations(**ENDEMIC, doses=5, by=["degree"], until=36_500, samples=4, dry_run=True, quiet=True)
    assert calls and max(map(len, calls)) == 1


def test_a_run_with_a_bounded_pilot_is_extended_to_the_same_bits():
    options = ENDEMIC | {"until": 3000, "workers": 1}
    outbreak(**options, samples=1, out="grown.zarr")
    assert_same_bits(outbreak(**options, samples=3, out="grown.zarr"), outbreak(**options, samples=3))


@pytest.mark.parametrize(
    ("every", "model"),
    [
        (1e-6, {"infectious_period": 5, "tick": 1e-3}),
        (1e-6, {"vary": {"infectious_period": "uniform:low=2,high=9"}}),
    ],
    ids=["too often", "varied"],
)
def test_tests_that_would_never_end_are_refused_before_any_outbreak(every, model, monkeypatch):
    monkeypatch.setattr(kernel, "simulate", None)
    with pytest.raises(hpcepi.InputError, match="--until"):
        outbreak(**CONTINUOUS, **model, scenarios={"screening": {"test": {"every": every}}})


def test_frequent_tests_that_stop_soon_are_planned():
    scenarios = {"screening": {"test": {"every": 1e-6}, "end": 0.01}}
    assert outbreak(**CONTINUOUS, infectious_period=5, scenarios=scenarios).estimate["tasks"]


def test_slow_planning_is_announced_and_counted(monkeypatch, caplog):
    pilot = Percolation.pilot
    monkeypatch.setattr(Percolation, "pilot", lambda *given: time.sleep(0.5) or pilot(*given))
    monkeypatch.setattr(planning, "FIRST_NOTICE_SECONDS", 0.1)
    with caplog.at_level(logging.INFO, "hpcepi"):
        estimate = hpcepi.simulate_outbreaks("karate", beta=0.1, infectious_period=2, dry_run=True).estimate
    assert "Planning: preparing the network, and timing a few trial outbreaks" in caplog.text
    assert estimate["seconds"] > estimate["planning_seconds"] >= 0.5
    assert "(planning takes " in describe_budget(estimate)
