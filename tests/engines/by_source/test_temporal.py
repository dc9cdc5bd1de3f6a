"""Outbreaks on time-stamped contacts, against hand values, a scan of the raw rows, closed forms and other programs."""

import math
from fractions import Fraction

import networkx as nx
import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from references.temporal import reference_times
from support import exact, links_of, recordings, sample, timed_models

import hpcepi
from benchmarks.measuring import sampler_totals
from hpcepi.engines.by_source.outcomes import NOBODY, Queries, outcomes_of
from hpcepi.engines.by_source.temporal.sampler import TimedSampler
from hpcepi.model.draws import NEVER
from hpcepi.model.draws import timed as timed_draws

INF = math.inf
SCHOOL, SFHH = "HighSchool2013_proximity_net.csv.gz", "SFHH_tij.dat.gz"


def table(*rows):
    return pd.DataFrame(rows, columns=["t", "i", "j", "w"][: len(rows[0])])


def in_time(records, **options):
    usual = {"same_time_chains": False, "unweighted": "weight" not in options}
    return sample(records, temporal=True, **usual | options)


def assert_near(result, name, expected, **where):
    mean, error = (result[variable].sel(where).values for variable in (name, f"{name}_se"))
    assert (abs(mean - expected) <= 4 * error + 1e-9).all(), (mean, expected)
    assert (error <= 0.02 * np.maximum(expected, 0.2)).all()


def test_hand_values():
    records = table((1, "a", "b"), (2, "b", "c"), (2, "c", "d"), (3, "c", "d"))
    strict, chained = (in_time(records, beta=1, samples=30, same_time_chains=chains) for chains in (False, True))
    assert strict.mit.sel(source=["a", "d"]).values.tolist() == [[0, 0, 1, 2], [INF, INF, 1, 0]]
    assert chained.mit.sel(source="d").values.tolist() == [INF, 1, 1, 0]
    assert strict.reach.values.tolist() == [4, 4, 3, 2] and strict.reach_rank.values.tolist() == [1, 1, 3, 4]
    assert not strict.p_infected_se.any() and not strict.reach_se.any()


def times_by_the_rule(rows, source, start, latent, period, until, chains):
    """Return exact infection times where every record transmits. `rows` are (time, infector, infectee)."""
    infected = {source: start - Fraction(1, 10**6)}

    def transmits(giver, time):
        at = infected[giver]
        return (at + latent < time or (chains and at == time)) and time <= at + latent + period

    while chances := [(t, b) for t, a, b in rows if a in infected and b not in infected and transmits(a, t)]:
        time, person = min(chances)
        infected[person] = time
    return {person: float(max(time - start, 0)) for person, time in infected.items() if time - start <= until}


@settings(max_examples=120)
@given(
    recordings(),
    st.sampled_from([(1, 0), (20, 1_700_000_000), (Fraction(1, 10), -3), (Fraction(1, 1000), 1_700_000_000)]),
    st.sampled_from(["first", "first-contact", -2, Fraction(5, 2), 3]),
    st.sampled_from([(0, False), (0, True), (1, False), (Fraction(3, 2), False)]),
    st.sampled_from([INF, 1, 2, Fraction(5, 2), 30]),
    st.sampled_from([(INF, None), (4, None), (Fraction(9, 2), None), (40, 13), (30, Fraction(25, 2))]),
    st.booleans(),
)
def test_certain_records_follow_the_rule(records, clock, start, waiting, period, ending, directed):
    (unit, origin), (latent, chains), (until, repeat) = clock, waiting, ending
    once = list(records[["t", "i", "j"]].itertuples(index=False))
    rows = [(t + loop * (repeat or 0), a, b) for t, a, b in once for loop in range(6 if repeat else 1)]
    rows += [] if directed else [(t, b, a) for t, a, b in rows]
    suffix = "s" if origin > 0 else ""
    durations = {"latent_period": latent, "infectious_period": period, "until": until, "repeat_every": repeat}
    result = in_time(
        records.assign(t=[float(origin + t * unit) for t in records.t]),
        beta=1,
        samples=2,
        directed=directed,
        same_time_chains=chains,
        outbreak_start=start if isinstance(start, str) else float(origin + start * unit),
        **{name: f"{float(time * unit)}{suffix}" for name, time in durations.items() if time not in (None, INF)},
    )
    for source in result.source.values:
        starts = {"first": records.t.min(), "first-contact": min(t for t, *pair in once if source in pair)}
        expected = times_by_the_rule(rows, source, starts.get(start, start), latent, period, until, chains)
        times = [expected.get(target, INF) * float(unit) for target in result.target.values]
        np.testing.assert_allclose(result.mit.sel(source=source), times, rtol=1e-12)


@settings(max_examples=150)
@given(recordings(), timed_models(), st.integers(0, 2**32 - 4), st.booleans())
def test_the_kernel_equals_the_reference(records, model, first, from_a_set):
    options = model(records)
    links, samples = links_of(records, **options), range(first, first + 3)
    from_a_set &= options["outbreak_start"] != "first-contact"
    infected, sources = (np.array([0, 1]), np.array([0])) if from_a_set else (NOBODY, np.arange(links.people))
    expected = np.array([[reference_times(links, [source, *infected], i) for source in sources] for i in samples])
    sampler = TimedSampler(links, len(sources))
    sampler.events = 1  # so that the log must grow
    np.testing.assert_array_equal(sampler.times(sources, samples, infected), expected)

    times = np.where(np.isinf(expected), NEVER, expected).astype(np.uint32)
    asked = Queries(
        False, infected, np.array([0, 1]), 1 + first % 2, np.array([1, 2, 2]), 3, 4, np.arange(links.people) % 2
    )
    for queries in asked, Queries(False, infected):
        outcomes = sampler.open(sources, queries).solve(samples, False)
        for name, values, plain in zip(outcomes._fields[:-1], outcomes, outcomes_of(times, queries), strict=False):
            np.testing.assert_array_equal(values, plain, name)


@pytest.mark.parametrize("start", ["random", "first-contact"])
def test_many_people_and_links_equal_the_reference(start):
    """There are several tiles and groups of links, and so many people that the scan fetches ahead."""
    random = np.random.default_rng(0)
    records = pd.DataFrame({"t": random.integers(400, size=20_000)})
    records[["i", "j"]] = random.integers(2100, size=(len(records), 2))
    options = {"infectious_period": "gamma:mean=150,sd=90", "repeat_every": 450, "until": 500, "outbreak_start": start}
    links, sources = links_of(records, beta=0.4, same_time_chains=False, **options), np.arange(1100)[::-1]
    sampler = TimedSampler(links, len(sources))
    times = sampler.times(sources, range(2))
    for row in (0, 5, 511, 512, 700, 1099):
        np.testing.assert_array_equal(times[1, row], reference_times(links, [sources[row]], 1))
    totals, reached = sampler_totals(sampler, sources, range(2), Queries()), np.isfinite(times)
    assert reached.mean() > 0.1
    np.testing.assert_array_equal(totals["time.sum"], np.where(reached, times, 0).sum(axis=0))
    np.testing.assert_array_equal(totals["time.missed"], 2 - reached.sum(axis=0))
    np.testing.assert_array_equal(totals["reach.sum"], reached.sum(axis=(0, 2)))


def test_records_are_open_independently_with_their_own_chances():
    chances = np.array([0.5, 0.02, 0.9, 0.3, 0.3, 0.6])
    records = table(*((t, "a", "b" if t < 5 else "c", chance) for t, chance in enumerate(chances)))
    links = links_of(records, temporal=True, weight="w", risk="probability")
    opened = np.zeros((2500, len(chances)))
    for i, row in enumerate(opened):
        row[timed_draws.open_records(links, i // 2, i % 2)] = 1
    assert (abs(opened.mean(axis=0) - chances) < 4 * np.sqrt(chances * (1 - chances) / len(opened))).all()
    assert abs(np.corrcoef(opened.reshape(-1, 12).T) - np.eye(12)).max() < 4 / np.sqrt(len(opened) / 2)


def test_weights_and_personal_factors_set_each_record_s_chance():
    records = table((0, "a", "b", 1), (5, "a", "b", 4), (9, "a", "b", 0.5))
    people = pd.DataFrame({"id": ["a", "b"], "infectiousness": [2, 1], "susceptibility": [0.25, 1]})
    result = in_time(records, beta=0.1, weight="w", people=people, samples=40_000)
    for source, target, factor in ("a", "b", 2), ("b", "a", 0.25):
        escapes = 0.9 ** (factor * records.w.to_numpy())
        first = np.append(1, np.cumprod(escapes)[:-1]) * (1 - escapes)
        assert_near(result, "p_infected", first.sum(), source=source, target=target)
        assert_near(result, "mit", first @ records.t / first.sum(), source=source, target=target)


@pytest.mark.parametrize(
    ("period", "outlasts", "lasts"),  # the chances that it is over 1.5, and at least 2.5
    [
        ("exponential:mean=2", math.exp(-0.75), math.exp(-1.25)),
        ("weibull:shape=2,scale=2", math.exp(-(0.75**2)), math.exp(-(1.25**2))),
        ("tabulated:1=0.1,1.5=0.2,2=0.3,2.5=0.4", 0.7, 0.4),
        ("geometric:mean=4", 0.75, 0.75**2),
    ],
)
def test_random_periods_follow_the_latent_period(period, outlasts, lasts):
    records = table((0, "x", "y"), (2, "a", "b"), (5, "b", "c"))
    result = in_time(records, beta=1, latent_period=0.5, infectious_period=period, samples=40_000, sources=["a"])
    assert_near(result, "p_infected", np.array([outlasts, outlasts * lasts]), source="a", target=["b", "c"])


def test_a_random_start_is_uniform_over_the_recording():
    result = in_time(
        table((1, "x", "y"), (2, "a", "b"), (5, "a", "c")), beta=1, outbreak_start="random", samples=40_000
    )
    assert_near(result, "p_infected", np.array([0.25, 1]), source="a", target=["b", "c"])
    assert_near(result, "mit", np.array([0.5, 2]), source="a", target=["b", "c"])


@pytest.mark.parametrize("looped", [False, True])
def test_one_record_for_each_step_is_the_static_model(looped):
    """The source can transmit at the first stamp, so all other times are one less."""
    graph = nx.lollipop_graph(4, 2)
    records = table(*((t, a, b) for t in range(1 if looped else 150) for a, b in graph.edges))
    options = {"beta": 0.3, "samples": 20_000} | (
        {"repeat_every": 1, "until": 150, "outbreak_start": "first"} if looped else {}
    )
    assert_near(in_time(records, **options), "mit", np.maximum(exact(graph, beta=0.3).mit.values - 1, 0))
    recovering = {"infectious_period": 2, "latent_period": 1}
    static = sample(graph, beta=0.3, samples=10**6, seed=1, **recovering)
    assert_near(in_time(records, **options, **recovering), "reach", static.reach.values)


def test_a_later_case_can_reach_those_whom_an_earlier_one_misses():
    """Without x, b is infected later, and so is still infectious when meeting c. Then d is infected sooner."""
    rows = [(0, "a", "x"), (1, "x", "b"), (2, "a", "y"), (3, "y", "b"), (5, "b", "c"), (6, "c", "d")]
    records = table(*rows, (4, "y", "z"), (7, "z", "d"))
    result = in_time(records, beta=1, infectious_period=3, without=["x"], sources=["a"], samples=3).sel(source="a")
    assert result.mit.sel(target=["b", "c", "d"]).values.tolist() == [3, 5, 6]
    assert result.mit_change.sel(target=["b", "c", "d"]).values.tolist() == [2, INF, -1]
    assert result.reach_change == 0


@pytest.mark.long(but_the_first=1)
@pytest.mark.parametrize(
    ("name", "options", "size", "error"),  # from Holme's tsir (2021), and from an independent scan
    [
        (SCHOOL, {}, 6.909, 0.018),
        (SCHOOL, {"beta": 0.1, "samples": 2000}, 147.6, 1.0),
        (SFHH, {}, 4.67, 0.08),
        (SFHH, {"beta": 0.1, "samples": 2000}, 151.5, 1.1),
        (SCHOOL, {"outbreak_start": "first"}, 17.71, 0.16),
        (SCHOOL, {"repeat_every": "7d", "until": "70d"}, 7.72, 0.05),
    ],
)
def test_published_sizes(networks, name, options, size, error):
    our_size, our_error = mean_size(networks / name, **options)
    assert abs(our_size - size) < 3.5 * math.hypot(error, our_error) and our_error < 0.03 * size


def test_hourly_stamps_need_chains_and_say_so(networks):
    records = pd.read_csv(networks / SCHOOL, sep=r"\s+", usecols=[0, 1, 2], names=["t", "i", "j"])
    hourly, model = records.assign(t=records.t // 3600 * 3600), {"beta": 0.01, "infectious_period": "1d", "samples": 1}
    sample(records, **model)
    with pytest.raises(hpcepi.InputError, match=r"(?s)--no-same-time-chains .*--same-time-chains"):
        sample(hourly, **model)
    assert mean_size(hourly, same_time_chains=True)[0] == pytest.approx(8.79, rel=0.04)
    assert mean_size(hourly)[0] == pytest.approx(5.47, rel=0.04)


def mean_size(records, **options):
    """Return the mean size from a random source, and its error, which allows for the draws that sources share."""
    network = hpcepi.as_network(records)
    usual = {"beta": 0.01, "samples": 8000, "outbreak_start": "random", "infectious_period": "exponential:mean=1d"}
    people = pd.DataFrame({"id": network.labels, "all": "all"})
    result = in_time(network, people=people, groups="all", matrix=False, **usual | options)
    return float(result.reach.mean()), result.p_group_se.item() * (len(network) - 1)
