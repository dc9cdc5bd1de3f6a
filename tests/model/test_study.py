"""What `mit`, `rank`, `outbreak` and `vaccinate` share, each against another command or an independent answer."""

import itertools
import re
from pathlib import Path

import networkx as nx
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from pasting import offered, refusal
from scipy import stats
from support import assert_same_bits, cli, graphs, models, outbreak, rank, sample

import hpcepi
from hpcepi.analyses.sampling import SamplingJob
from hpcepi.ranking.scoring import Scorer

MASKS = {"baseline": {"scale": 0.5}}


def vaccinate(network, **options):
    return hpcepi.choose_vaccinations(network, quiet=True, **{} if "by" in options else {"effort": 0.02}, **options)


def test_mit_takes_an_r0():
    """On a regular graph of degree 3, R0 is twice the chance that a contact ever transmits."""
    result = sample("petersen", r0=1.2, infectious_period=4)
    assert result.parameters["beta"] == pytest.approx(1 - 0.4**0.25) and result.r0 == 1.2
    assert_same_bits(result, sample("petersen", beta=result.parameters["beta"], infectious_period=4))


def test_an_r0_with_continuous_delays_scales_every_exposure():
    model = {"r0": 1.2, "delay": "exponential:mean=5", "infectious_period": 4, "samples": 20_000}
    result, pooled = sample("petersen", **model), outbreak("petersen", **model)
    assert result.exposure_scale == pytest.approx(-5 * np.log(0.4) / 4)
    assert abs(result.reach.mean() - pooled.cases.item()) < 4 * pooled.cases_se.item()


@given(graphs(st.integers(2, 12)), models(), st.sampled_from([1, 3, 254, 255, 300, 20_000]), st.booleans())
def test_until_drops_exactly_the_later_infections(graph, model, until, stratify):
    options = model(graph) | {"samples": 32, "keep_samples": True, "stratify": stratify, "fractions": [0.5]}
    result = sample(graph, until=until, **options)
    tick = {"tick": result.parameters["tick"]} if "delay" in options else {}
    times = sample(graph, **options | tick).sample_times
    times = times.where(times <= until * (1 + 1e-9), np.inf)
    np.testing.assert_array_equal(result.sample_times, times)
    reached = np.isfinite(times)
    np.testing.assert_allclose(result.p_infected, reached.mean("sample"))
    np.testing.assert_allclose(result.reach, reached.sum("target").mean("sample"))
    np.testing.assert_allclose(result.mict, times.where(reached).max("target").mean("sample"))
    np.testing.assert_allclose(result.mit, times.where(reached).mean("sample").fillna(np.inf))


def test_until_against_the_binomial_and_outbreak():
    """The k-th person along a path is reached within t steps if k of t tries succeed."""
    result = sample("path:6", beta=0.4, until=4, samples=20_000)
    chances, errors = (result[name].sel(source="1").values for name in ("p_infected", "p_infected_se"))
    assert (abs(chances - stats.binom.sf(np.arange(6) - 1, 4, 0.4)) <= 4 * errors).all() and errors[5] == 0
    assert result.reach.mean() == pytest.approx(outbreak("path:6", beta=0.4, until=4, samples=20_000).cases.item())


def test_until_on_a_network_in_many_pieces_and_on_a_large_one():
    pieces = nx.disjoint_union_all([nx.path_graph(5)] * 300)
    assert sample(pieces, beta=1, until=1, samples=2, matrix=False).reach.values[:5].tolist() == [2, 3, 3, 3, 2]
    assert sample("lattice:50x50", beta=1, until=2, samples=2, matrix=False).reach.max() == 13


@pytest.mark.parametrize(
    ("with_units", "in_steps"),
    [
        (
            {"infectious_period": "2d", "latent_period": "12h", "until": "1w"},
            {"infectious_period": 4, "latent_period": 1, "until": 14},
        ),
        ({"delay": "gamma:mean=2d,sd=1d", "curve": "3d"}, {"delay": "gamma:mean=4,sd=2", "curve": 6}),
    ],
)
def test_durations_with_units_beside_the_duration_of_a_step(with_units, in_steps):
    assert_same_bits(sample("paw", time_unit="12h", **with_units), sample("paw", **in_steps))
    with pytest.raises(hpcepi.InputError, match="--time-unit d"):
        sample("paw", **with_units)


def test_a_step_gives_the_printed_times_their_unit():
    printed = cli("mit", "path:2", "--beta", 1, "--time-unit", "12h", "--until", "3d").stdout
    assert re.search(r"within 3 days.*\(hours\).* 12 ", printed, re.DOTALL)


def test_a_unit_is_not_taken_for_a_step_where_a_column_may_hold_the_times():
    Path("log.csv").write_text("from,to,slot\na,b,7\nb,c,2\nc,d,7\n")
    assert offered(refusal("mit log.csv --time-unit h --beta 0.1")) == ["--time-column 3", "--flatten"]
    assert "Time is counted in hours" in cli("mit", "log.csv", "--time-unit", "h", "--flatten").stderr


def test_rank_extends_without_scoring_or_sampling_again(monkeypatch):
    expected, drawn, totals = rank("karate", "mict,kemeny", samples=300), [], SamplingJob.totals
    rank("karate", "mict,kemeny", samples=100, out="run.zarr")
    monkeypatch.setattr(Scorer, "score", lambda *_, **__: pytest.fail("scored again"))
    monkeypatch.setattr(SamplingJob, "totals", lambda *given: drawn.extend(given[3]) or totals(*given))
    assert_same_bits(rank("karate", "mict,kemeny", samples=300, out="run.zarr"), expected)
    assert sorted(drawn) == list(range(100, 300))


@pytest.mark.parametrize(("by", "model"), [("mict", {}), ("reach", {"infectious_period": 5})])
def test_rank_stops_at_a_target_error(by, model):
    result = rank("karate", f"{by},degree", target_error=0.02, samples=10**6, **model)
    done = int(result.samples_done[0])
    assert result.target_met and 256 < done < 10**5 and (result[f"{by}_se"] <= 0.02 * result[by]).all()
    assert_same_bits(result, rank("karate", f"{by},degree", samples=done, **model))
    fewer = rank("karate", by, samples=done // 2, **model)
    assert (fewer[f"{by}_se"] > 0.02 * fewer[by]).any()
    with pytest.raises(hpcepi.InputError, match="--target-error would be ignored"):
        rank("karate", "degree", target_error=0.02)


def test_the_baselines_changes_are_in_force_in_every_scenario():
    model, closure = {"r0": 3, "infectious_period": 4}, {"without": ["0", "33"]}
    result = outbreak("karate", scenarios=MASKS | {"closure": closure}, **model)
    apart = outbreak("karate", scenarios={"masks": MASKS["baseline"], "both": [MASKS["baseline"], closure]}, **model)
    assert result.cases.values.tolist() == apart.cases.values[1:].tolist() and result.beta == apart.beta
    assert result.cases_change[1] == pytest.approx(result.cases[1] - result.cases[0])


@pytest.mark.parametrize(
    "changes",
    [
        [{"scale": 0.3, "among": ["0", "1", "2", "3", "4"]}],
        [{"without": "2"}, {"vaccinate": ["0", "5", "6"], "efficacy": 0.6}],
        [{"isolate_after": 1, "among": ["0", "1", "2"]}],
    ],
)
def test_vaccinating_under_a_baseline_against_every_choice(changes):
    graph, model = nx.barbell_graph(4, 1), {"beta": 0.4, "infectious_period": 3, "samples": 3000}
    result = vaccinate(graph, doses=2, efficacy=0.8, scenarios={"baseline": changes}, by=["search", "reach"], **model)
    dose = {"efficacy": 0.8, "replace": False}
    doses = {f"{a}{b}": {"vaccinate": [a, b]} | dose for a, b in itertools.combinations(graph, 2)}
    every = outbreak(graph, scenarios={"baseline": changes} | doses, **model).isel(level=0)
    for policy, chosen in zip(result.policy.values, result.chosen[:, 0], strict=True):
        scenario = "".join(result.node.values[chosen > 0]) or "baseline"
        assert result.cases.sel(policy=policy).item() == pytest.approx(every.cases.sel(scenario=scenario).item())
    assert result.cases.sel(policy="search") < every.cases.min() + 2 * every.cases_se.max()


def test_the_rules_see_what_the_baseline_leaves():
    """The hub has the most contacts, but they are nearly all closed."""
    graph = nx.disjoint_union(nx.star_graph(6), nx.star_graph(3))
    model = {"doses": 1, "by": "degree", "beta": 0.5, "infectious_period": 2, "samples": 20}
    for changes, best in (
        ({}, "0"),
        ({"without": ["1", "2", "3", "4"]}, "7"),
        ({"scale": 0.1, "among": list("0123456")}, "7"),
    ):
        result = vaccinate(graph, scenarios={"baseline": changes}, **model).sel(policy="degree", doses=1)
        assert result.node[result.chosen > 0].item() == best
    with pytest.raises(hpcepi.InputError, match=r"'masks', but vaccinate takes only a \[baseline\]"):
        vaccinate(graph, scenarios={"masks": {"scale": 0.5}}, **model)


def test_testing_gives_one_standard_error():
    result = hpcepi.compare_testing(
        "karate", by="degree", beta=0.2, tests=2, runs=60, days=8, quiet=True, out="run.zarr"
    )
    error = stats.sem(result.ever_infected.values[0, 0])
    assert result.ever_infected_mean_se[0, 0] == pytest.approx(error)
    printed = cli("resume", "run.zarr").stdout
    assert f"± {error:.1f} " in printed and "± is one standard error" in printed
