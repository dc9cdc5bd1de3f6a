"""Outbreaks on dated records, worked out by hand. Records are an hour apart, so a tick is no day and no second."""

import pandas as pd
import pytest
from support import outbreak

MONDAY_MORNING = pd.Timestamp("2024-03-04 09:00")
HOUR = 3600  # in the seconds in which results on dates are given
CERTAIN = {"beta": 1, "infectious_period": "9d", "repeat_every": "never", "same_time_chains": False}
VISITS = [("host", f"guest {hour}", hour) for hour in range(49)]  # the host meets one guest each hour, for two days


def records(meetings):
    """Return a table of dated records, from rows of two people and the hours since Monday morning."""
    table = pd.DataFrame(meetings, columns=["from", "to", "time"])
    return table.assign(time=MONDAY_MORNING + pd.to_timedelta(table["time"], "h"))


def under(policy, meetings, **options):
    options = CERTAIN | {"infected": "host", "samples": 4, "scenarios": {"policy": policy}} | options
    return outbreak(records(meetings), **options).sel(scenario="policy").isel(level=0)


def hours_of_infected_guests(result):
    return [hour for hour in range(49) if result.risk.sel(node=f"guest {hour}") > 0]


def hours(*spans):
    return [hour for first, last in spans for hour in range(first, last + 1)]


@pytest.mark.parametrize(
    ("policy", "infected"),
    [
        # A change holds in (start, end], so a record at its start is spared and one at its end is not.
        ({"scale": 0, "end": "1d"}, hours((25, 48))),
        ({"scale": 0, "start": "6h", "end": "1d"}, hours((0, 6), (25, 48))),
        ({"scale": 0, "start": "0.5d", "lasting": "90min"}, hours((0, 12), (14, 48))),
        ({"without": "host", "start": "2h", "lasting": "1d"}, hours((0, 2), (27, 48))),
        ({"vaccinate": "everyone", "start": "1.5d"}, hours((0, 36))),
        # The host is infected just before the first record, so 5 hours later is just before the sixth.
        ({"isolate_after": "5h", "end": "1d"}, hours((0, 4), (25, 48))),
        ({"isolate": {"delay": "5h", "lasting": "1d", "among": "host"}}, hours((0, 4), (29, 48))),
        # A test comes after the infections of its own instant.
        ({"test": {"first": "3h", "every": "1d", "lasting": "2h", "among": "host"}}, hours((0, 3), (6, 27), (30, 48))),
        # The third case is the guest of hour 1.
        ([{"isolate": {"lasting": 0}}, {"scale": 0, "after_cases": 3, "lasting": "1d"}], hours((0, 1), (26, 48))),
    ],
)
def test_the_guests_whom_a_policy_leaves_to_be_infected(policy, infected):
    assert hours_of_infected_guests(under(policy, VISITS)) == infected


@pytest.mark.parametrize(
    ("options", "infected"),
    [
        ({"until": "1d"}, hours((0, 24))),
        ({"latent_period": "6h", "infectious_period": "0.5d"}, hours((6, 17))),
        ({"incubation_period": "1d", "profile": "tabulated:-2h=1,1h=0,3h=1"}, hours((22, 24), (27, 28))),
        ({"outbreak_start": "2024-03-05 12:00", "until": "3h"}, hours((27, 30))),
        ({"outbreak_start": "2024-03-06 07:00", "until": "27h", "repeat_every": "3d"}, hours((0, 1), (46, 48))),
    ],
)
def test_the_guests_whom_the_disease_and_the_clock_leave_to_be_infected(options, infected):
    assert hours_of_infected_guests(under({"isolate": {"lasting": 0}}, VISITS, **options)) == infected


def test_a_rule_is_timed_from_the_start_of_the_outbreak():
    result = under({"scale": 0, "start": "2h", "end": "20h"}, VISITS, outbreak_start="2024-03-05 09:00")
    assert hours_of_infected_guests(result) == hours((24, 26), (45, 48))


@pytest.mark.parametrize("unit", [None, "h"])
def test_importation_is_a_chance_for_each_day(unit):
    table = pd.DataFrame(VISITS, columns=["from", "to", "time"]) if unit else records(VISITS)
    options = CERTAIN | {"beta": 1e-12, "first_cases": 0, "importation": 0.1, "until": "36h", "time_unit": unit}
    result = outbreak(table, samples=500, **options)
    assert abs(result.cases - 50 * (1 - 0.9**1.5)) < 4 * result.cases_se < 0.5


@pytest.mark.parametrize(("capacity", "traced"), [(1, [1, 0, 0, 1, 0]), (2, [1, 1, 0, 1, 1]), (3, [1, 1, 1, 1, 1])])
def test_the_capacity_of_tracing_is_for_each_day(capacity, traced):
    """Three cases are detected on the first day, and two on the second. Each has one friend to be traced."""
    detected_at, cases, friends = [2, 5, 23, 24, 30], [f"case {n}" for n in range(5)], [f"friend {n}" for n in range(5)]
    meetings = [*zip(cases, friends, [0] * 5, strict=True), *zip(["host"] * 5, cases, detected_at, strict=True)]
    policy = {
        "isolate": {"among": cases, "lasting": 0},
        "trace": {"among": friends, "capacity": capacity, "lasting": "2h"},
    }
    roster = pd.DataFrame({"id": friends, "name": friends})
    result = under(policy, [*meetings, ("host", "last", 47)], people=roster, groups="name")
    assert (result.group_time_confined.sel(group=friends) / (2 * HOUR)).values.tolist() == pytest.approx(traced)


@pytest.mark.parametrize(("within", "closed_hours"), [("1d", 0), ("25h", 6)])
def test_a_closure_counts_the_detections_that_are_less_than_its_window_apart(within, closed_hours):
    meetings = [("host", "last", 0), ("host", "ann", 1), ("host", "bob", 25), ("host", "last", 40)]
    closing = {"after_cases": 2, "within": within, "lasting": "6h", "among": "host"}
    result = under({"isolate": {"among": ["ann", "bob"], "lasting": 0}, "close": closing}, meetings)
    assert result.time_confined.item() == pytest.approx(closed_hours * HOUR)


@pytest.mark.parametrize(("immunity", "cases"), [("2h", 2), ("119min", 3)])
def test_immunity_ends_after_its_last_instant(immunity, cases):
    """Ann is infected at hour 0 and recovers at hour 3. The host infects Bob at hour 2, who meets her at hour 5."""
    meetings = [("host", "ann", 0), ("host", "bob", 2), ("bob", "ann", 5)]
    result = under({"isolate": {"lasting": 0}}, meetings, infectious_period="3h", immunity=immunity, until="1d")
    assert result.cases == 1 + cases
