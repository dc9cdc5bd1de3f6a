"""`prevalence` under percolation: by hand, against a closed form, and against the engine of events."""

import networkx as nx
import numpy as np
import pandas as pd
import pytest
from scipy import stats
from support import outbreak

TO_EVENTS = {"brief": {"scale": 0.5, "end": 1}}  # only the engine of events can follow it, and the baseline goes along
CHAIN = pd.DataFrame({"t": [0, 2, 4, 10], "i": [1, 2, 3, 8], "j": [2, 3, 4, 9]})
ON_CHAIN = {"beta": 1, "repeat_every": "never", "same_time_chains": False}


@pytest.mark.parametrize("scenarios", [{}, TO_EVENTS], ids=["percolation", "events"])
@pytest.mark.parametrize(
    ("network", "options", "expected"),
    [
        ("path:3", {"beta": 1, "infectious_period": 2}, [1, 2, 2, 1, 0, 0, 0]),
        ("path:3", {"beta": 1, "infectious_period": 2, "latent_period": 1}, [1, 1, 2, 1, 2, 1, 1, 0]),
        ("path:3", {"beta": 1, "infectious_period": 2, "interval": 2}, [1, 2, 0, 0]),
        ("path:3", {"beta": 1, "until": 4}, [1, 2, 3, 3, 3]),
        # The tick is 2, and no delay is as long as the period.
        ("path:3", {"delay": "fixed:2", "infectious_period": 4.5, "interval": 1}, [1, 1, 2, 2, 3, 2, 2, 1, 1, 0]),
        # Infections are at 0, 0, 2 and 4, and the stamps are 2 apart.
        (CHAIN, ON_CHAIN | {"infectious_period": 3.5, "interval": 1}, [2, 2, 3, 3, 2, 2, 1, 1, 0]),
        (CHAIN, ON_CHAIN | {"infectious_period": 3, "interval": 1}, [2, 2, 3, 1, 2, 1, 1, 0]),
    ],
)
def test_by_hand(network, options, expected, scenarios):
    result = outbreak(network, infected=[1], major=2, samples=2, scenarios=scenarios, **options)
    assert result.prevalence[0, 0, :, : len(expected)].values.tolist() == [expected] * 5


@pytest.mark.parametrize("scenarios", [{}, TO_EVENTS], ids=["percolation", "events"])
def test_someone_who_is_isolated_counts_until_they_recover(scenarios):
    scenarios = scenarios | {"isolated": {"isolate_after": 1}}
    result = outbreak("path:2", beta=1, infectious_period=4, infected=[1], major=2, samples=2, scenarios=scenarios)
    assert result.prevalence.sel(scenario="isolated", quantile=0.5)[0, :6].values.tolist() == [1, 2, 2, 2, 1, 0]


@pytest.mark.parametrize(
    ("period", "survival"),
    [("gamma:mean=4,sd=2", stats.gamma(4).sf), ("tabulated:1.5=0.3,3=0.7", lambda t: 0.3 * (t < 1.5) + 0.7 * (t < 3))],
)
def test_first_cases_who_infect_nobody_are_binomial(period, survival):
    pairs = nx.Graph([(2 * i, 2 * i + 1) for i in range(100)])
    options = {"delay": "fixed:2", "infectious_period": period, "interval": 0.5, "major": 2, "samples": 2000}
    curves = outbreak(pairs, infected=list(pairs), **options).prevalence.squeeze()
    expected = stats.binom(200, survival(curves.time.values)).ppf(curves["quantile"].values[:, None])
    assert abs(curves - expected).max() <= 2 and abs((curves - expected).mean()) < 0.2


def recorded_karate():
    edges = np.array(nx.karate_club_graph().edges)
    return pd.DataFrame([(t, *edge) for t in range(6) for edge in edges[t % 2 :: 2]], columns=list("tij"))


@pytest.mark.parametrize(
    ("network", "options"),
    [
        ("karate", {"beta": 0.3, "infectious_period": "gamma:mean=3.5,sd=2", "latent_period": 1}),
        ("karate", {"delay": "exponential:mean=3", "infectious_period": "exponential:mean=3"}),
        (
            recorded_karate(),
            {"beta": 0.5, "infectious_period": "gamma:mean=3,sd=1", "latent_period": 0.5, "repeat_every": 6},
        ),
    ],
)
def test_it_agrees_with_the_engine_of_events(network, options):
    """Quantiles are whole numbers, so one on the edge may differ by 1. A shift of one bin would move many by 3."""
    options = options | {"until": 20, "interval": 1, "major": 10, "samples": 6000}
    ours, theirs = (
        outbreak(network, scenarios=scenarios, **options).prevalence[0, 0, 1:4] for scenarios in ({}, TO_EVENTS)
    )
    assert ours.shape == theirs.shape and ours.max() > 10
    assert abs(ours - theirs).max() <= 1 and abs(ours - theirs).mean() < 0.15
