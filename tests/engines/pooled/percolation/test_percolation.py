"""`outbreak`, against closed forms, enumeration, the readable reference, `mit` and EoN."""

import itertools
import math
import warnings
from collections import Counter

import networkx as nx
import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from references.percolation import reference_active, reference_cases, times_to_recovery
from scipy import stats
from support import graphs, models, outbreak, recordings, sample, timed_models, weigh

import hpcepi
from hpcepi.analyses.options import OutbreakOptions
from hpcepi.analyses.outbreak import OutbreakJob
from hpcepi.engines.pooled.totals import BATCHES, WHOLE_CASE, empty_totals, immune_people, index_cases
from hpcepi.model.draws.timed import TimedLinks, start_shift
from hpcepi.network.contacts import Contacts
from hpcepi.network.options import Reading
from hpcepi.notices import quietly

FIRST_SAMPLES = st.integers(0, 2400) | st.sampled_from([2303, 2**32 - 1025])  # beside some that are not traced


def assert_near(result, name, expected, within=0.02):
    mean, error = result[name].values, result[f"{name}_se"].values
    assert (abs(mean - expected) <= 4 * error + 1e-9).all(), (name, mean, expected)
    assert (error <= within * np.maximum(abs(np.asarray(expected)), 0.5)).all(), name


def test_closed_forms():
    options = {"beta": 0.5, "infectious_period": 2, "samples": 40_000, "major": 3}
    result = outbreak("path:3", scenarios={"gone": {"without": 2}}, **options).squeeze("level")
    assert result.scenario.values.tolist() == ["baseline", "gone"]
    assert_near(result, "cases", [2.375, 2 / 3])
    assert_near(result, "cases_change", [0, 2 / 3 - 2.375])
    assert_near(result, "p_major", [0.75**2, 0])
    assert_near(result, "cases_distribution", [[0, 0.1875, 0.25, 0.5625], [1 / 3, 2 / 3, 0, 0]])
    assert result.cases[1] == 2 / 3 and result.cases_se[1] == 0 and result.cases_major[0] == 3
    assert np.isnan(result.peak[1]) and result.incidence[1].isnull().all()
    assert outbreak("petersen", r0=1.5, infectious_period=2).beta.item() == 0.5


def test_each_major_outbreak_has_its_own_peak():
    """Six leaves are infected at once, at a time that varies, so the peak of the mean curve would be far lower."""
    graph = nx.star_graph(7)
    nx.set_edge_attributes(graph, 1, "weight")
    graph[0][1]["weight"] = 0.1
    result = outbreak(graph, weight="weight", risk="probability", infected=[1], until=1000, samples=20_000).squeeze()
    assert result.peak == 6
    assert_near(result, "peak_time", 11)
    assert_near(result, "duration", 11)
    assert result.incidence.sel(time=[0, 1, 2, 3]).values.T.tolist() == [
        [1, 1, 1, 1, 1],
        [0, 0, 0, 0, 1],
        [0, 0, 0, 0, 6],
        [0, 0, 0, 0, 6],
    ]


def enumerated_risks(graph, chances, susceptible):
    """Return each person's risk, summed over every set of open contacts and of immune people."""
    risks = np.zeros(len(graph))
    for opened in itertools.product((0, 1), repeat=len(chances)):
        for kept in itertools.product(*([1] if chance == 1 else [0, 1] for chance in susceptible)):
            weight = np.where(opened, chances, 1 - chances).prod() * np.where(kept, susceptible, 1 - susceptible).prod()
            opened_graph = nx.Graph(list(itertools.compress(graph.edges, opened)))
            opened_graph.add_nodes_from(graph)
            for part in nx.connected_components(opened_graph.subgraph(np.flatnonzero(kept))):
                risks[list(part)] += weight * len(part) / len(graph)
    return risks


@pytest.mark.parametrize("in_time", [False, True])
def test_each_kind_of_change_against_enumeration(in_time):
    graph = nx.house_graph()
    people = pd.DataFrame({"id": range(5), "floor": list("aabbb")})
    scenarios = {
        "masks": {"scale": 0.5},
        "crowding": {"scale": 3, "among": "floor=b"},
        "cohorts": {"scale": 0.25, "between": "floor"},
        "vaccine": {"vaccinate": [2, 3], "efficacy": 0.7},
        "isolation": {"isolate_after": 1},
        "several": [{"vaccinate": 2, "efficacy": 0.5}, {"vaccinate": 2, "efficacy": 0.5, "without": 0}, {"scale": 2}],
    }
    options = {"repeat_every": 1, "until": 50, "same_time_chains": False} if in_time else {}
    network = pd.DataFrame([(0, *edge) for edge in graph.edges], columns=list("tij")) if in_time else graph
    result = outbreak(
        network, people=people, beta=0.2, infectious_period=3, scenarios=scenarios, samples=20_000, **options
    )
    upstairs = np.array([(a > 1) + (b > 1) for a, b in graph.edges])
    exposures = {"masks": 1.5, "crowding": np.where(upstairs == 2, 9, 3), "cohorts": np.where(upstairs == 1, 0.75, 3)}
    exposures |= {"isolation": 1, "several": 6}
    susceptible = {"vaccine": [1, 1, 0.3, 0.3, 1], "several": [0, 1, 0.25, 1, 1]}
    for name in result.scenario.values:
        chances = (1 - 0.8 ** exposures.get(name, 3)) * np.ones(6)
        risks = enumerated_risks(graph, chances, np.array(susceptible.get(name, [1] * 5)))
        assert_near(result.sel(scenario=name, level=0.2), "risk", risks)
        assert_near(result.sel(scenario=name, level=0.2), "cases", risks.sum())


def test_isolation_cuts_continuous_delays_where_it_should():
    scenarios = {"all": {"isolate_after": 2}, "one": {"isolate_after": 2, "among": 1}}
    options = {"delay": "gamma:mean=40,sd=60", "latent_period": 5, "infectious_period": 30, "samples": 200_000}
    short, long = stats.gamma(4 / 9, scale=90).cdf([2, 30])
    result = outbreak("path:2", scenarios=scenarios, **options).squeeze("level")
    assert_near(result, "cases", 1 + np.array([long, short, (long + short) / 2]), 0.002)


def job_of(network, **options):
    with quietly():
        plan = OutbreakJob.request(Contacts(network, Reading.checked(options)), OutbreakOptions.checked(options))
        return OutbreakJob.start(plan, None)


def runs_out(scenario, source, number):
    """Return whether the records end before the time for which outbreaks are followed."""
    links = scenario.links
    if not isinstance(links, TimedLinks) or links.repeat:
        return False
    return links.records[-1, 2] - (links.starts[source] + start_shift(links, number)) < scenario.until


def reference_totals(queries, scenario, samples, recovery_table):
    totals = empty_totals(queries)
    shares, sizes, risks = totals.transmissions.astype(float), Counter(), Counter()
    for number in samples:
        (sources, traced), batch = index_cases(queries, number), number // queries.stratum_count % BATCHES
        immune = immune_people(queries, scenario, number)
        starts = [queries.infected.tolist() or [source] for source in sources.tolist()]
        outbreaks = [reference_cases(scenario, start, immune, number) for start in starts]
        majors = [len(cases) for cases in outbreaks if len(cases) >= queries.major]
        totals.samples[batch] += 1
        totals.cases[batch] += sum(map(len, outbreaks))
        totals.majors[batch] += len(majors)
        totals.major_cases[batch] += sum(majors)
        if len(queries.has_contacts):
            exposed = set(np.flatnonzero(queries.has_contacts & ~immune.astype(bool)))
            for start, cases in zip(starts, outbreaks, strict=True):
                is_alone = not queries.has_contacts[start].any()
                if reference_active(scenario, start, cases, number) and exposed - set(cases) and not is_alone:
                    totals.ongoing[batch] += 1
                    totals.outlasting[batch] += runs_out(scenario, start[0], number)
        sizes.update(map(len, outbreaks))
        risks.update(itertools.chain(*outbreaks))
        if (number + 1) % queries.stratum_count == 0:
            for rows, counts in (totals.sizes, sizes), (totals.risks, risks):
                for value, count in counts.items():
                    rows[:, value] += np.array([count, count**2], np.uint64)
                counts.clear()
        for person, case in (item for cases in outbreaks for item in cases.items()):
            totals.group_cases[batch, queries.groups[person]] += 1
            totals.group_first_cases[batch, queries.groups[person]] += not case.infectors
        lasts = times_to_recovery(scenario, *recovery_table, number)
        for cases in (outbreaks[lane] for lane in traced):
            for person, case in cases.items():
                for infector in case.infectors:
                    shares[batch, queries.groups[infector], queries.groups[person]] += 1 / len(case.infectors)
                    assert case.time - cases[infector].time <= 1.01 * lasts[infector] + 1, "the infector had recovered"
            if len(cases) < queries.major:
                continue
            curve = Counter(int((case.time + 1e-5) * queries.bins_per_tick) for case in cases.values())
            totals.traced_majors[batch] += 1
            totals.peaks[batch] += max(curve.values())
            totals.peak_bins[batch] += min(curve, key=lambda place: (-curve[place], place))
            totals.durations[batch] += max(case.time for case in cases.values())
            for place in filter(lambda place: place < queries.bins, curve):
                totals.incidence[place, curve[place]] += 1
            bin_starts = np.arange(queries.bins) / queries.bins_per_tick + 1e-6
            ill = sum((case.time <= bin_starts) & (bin_starts < case.time + lasts[who]) for who, case in cases.items())
            totals.prevalence[np.flatnonzero(ill), ill[ill > 0]] += 1
    return totals._replace(transmissions=shares)


def assert_equals_reference(network, options, first, fine, lanes=None):
    job = job_of(network, **options)
    queries, scenario = job.engine.queries(0), job.study.compiled(0, 1)
    samples = range(first, first + max(2, queries.stratum_count))
    queries = queries._replace(
        groups=np.arange(len(scenario.caps)) % 3,
        bins_per_tick=queries.bins_per_tick * (997 if fine else 1),  # so that curves take several windows
        lanes=min(queries.lanes, lanes or queries.lanes),
    )
    result, expected = (
        empty_totals(queries),
        reference_totals(queries, scenario, samples, job.study.tables.derived_recovery),
    )
    job.engine.counter(queries, [scenario]).count(0, samples, result)
    for name, sums in result._replace(transmissions=result.transmissions / WHOLE_CASE)._asdict().items():
        np.testing.assert_allclose(sums, getattr(expected, name), 1e-4 * (name == "transmissions"), err_msg=name)
    ungrouped = queries._replace(groups=queries.groups[:0])  # which traces fewer outbreaks
    plain = empty_totals(ungrouped)
    job.engine.counter(ungrouped, [scenario]).count(0, samples, plain)
    assert all(np.array_equal(sums, other) for sums, other in zip(plain, result, strict=True) if sums.size)
    return result


def with_an_end(options):
    return options if options["infectious_period"] or options.get("until") else options | {"until": 1e7}


@st.composite
def studies(draw):
    """Draw a function from some labels to the options that `outbreak` adds to a model."""
    kinds = ["scale", "without", "vaccinate", "isolate_after"]
    chosen, start = draw(st.sets(st.sampled_from(kinds))), draw(st.sampled_from([None, None, "sources", "infected"]))
    scale = draw(st.sampled_from([0, 0.4, 3]))

    def apply(labels, options):
        changes = [{"scale": scale}, {"without": labels[0]}, {"vaccinate": labels[::2], "efficacy": 0.5}]
        changes = dict(zip(kinds, [*changes, {"isolate_after": 2.5, "among": labels[1:]}], strict=True))
        starts = {start: labels[:3]} if start and options.get("outbreak_start") != "first-contact" else {}
        return (
            with_an_end(options)
            | starts
            | {"scenarios": {"own": [changes[kind] for kind in sorted(chosen)]}, "major": 2}
        )

    return apply


@settings(max_examples=100)
@given(
    graphs(st.integers(2, 22)).filter(lambda graph: graph.number_of_edges()),
    models(),
    studies(),
    st.sampled_from([None, None, 1, 6]),
    FIRST_SAMPLES,
    st.booleans(),
)
def test_the_static_kernel_equals_the_reference(graph, model, study, until, first, fine):
    options = study(list(graph), model(graph) | {"until": until})
    assert_equals_reference(graph, options, first, fine, lanes=18)


@pytest.mark.slow
@settings(max_examples=25)
@given(graphs(st.integers(2, 9)).filter(lambda graph: graph.number_of_edges()), models(), studies(), FIRST_SAMPLES)
def test_stratified_sets_equal_the_reference(graph, model, study, first):
    options = study(list(graph), model(graph) | {"stratify": True})
    assert_equals_reference(graph, options, first - first % 32, False, lanes=5)


@settings(max_examples=100)
@given(recordings(), timed_models(), studies(), FIRST_SAMPLES, st.booleans())
def test_the_timed_kernel_equals_the_reference(records, model, study, first, fine):
    assert_equals_reference(records, study(sorted({*records.i, *records.j}), model(records)), first, fine)


@pytest.mark.parametrize(
    "options",
    [
        {"flatten": True},
        {"flatten": True, "until": 5},
        {"repeat_every": "never", "outbreak_start": "first-contact", "until": 12, "same_time_chains": True},
    ],
)
def test_many_people_equal_the_reference(options):
    """There are so many that the kernels fetch ahead, and the index cases fill several words."""
    random = np.random.default_rng(0)
    ones = random.integers(2100, size=4500)
    records = pd.DataFrame({"t": random.integers(30, size=4500), "i": ones, "j": ones // 14 * 14 + ones[::-1] % 14})
    options = options | {"beta": 0.5, "infectious_period": "geometric:mean=9", "major": 4, "scenarios": {"same": {}}}
    assert assert_equals_reference(records, options, 0, False, lanes=70).traced_majors.sum() > 1


def test_every_candidate_is_an_index_case_equally_often():
    result = outbreak("path:700", beta=1e-9, infectious_period=1, samples=3000).squeeze()
    assert result.cases == 1 and abs(result.risk * 700 - 1).max() < 0.05 and result.risk.std() > 0


@settings(max_examples=15)
@given(graphs(st.integers(2, 40)), models(), recordings(), timed_models())
def test_the_baseline_is_the_mean_of_what_mit_finds(graph, model, records, timed_model):
    static = model(graph)
    for network, options in (
        (graph, static),
        (records, timed_model(records)),
    ):
        result = outbreak(network, samples=20, **with_an_end(options)).squeeze()
        each = sample(
            network, samples=20, **options | ({"tick": result.parameters["tick"]} if "delay" in options else {})
        )
        assert result.cases.item() == pytest.approx(each.reach.mean().item(), rel=1e-12)
        reached = each.p_infected if "p_infected" in each else np.isfinite(each.mit)
        np.testing.assert_allclose(result.risk, reached.mean("source"), rtol=1e-12)
        assert each.attrs.get("r0", math.nan) == pytest.approx(result.r0.item(), rel=1e-4, nan_ok=True)


@pytest.mark.parametrize(
    "options",
    [
        {"flatten": True, "beta": [0.1, 0.15]},
        {"flatten": True, "delay": "gamma:mean=5,sd=2"},
        {"repeat_every": "never", "same_time_chains": False, "outbreak_start": "random", "beta": 0.4},
    ],
)
def test_a_scenario_that_changes_nothing_gives_exactly_0(options):
    records = pd.DataFrame([(t % 9, t % 7, 7 + t % 11) for t in range(60)], columns=list("tij"))
    records = hpcepi.as_network(records, two_mode=False)
    nothing = [{}, {"scale": 1}, {"vaccinate": 3, "efficacy": 0}, {"isolate_after": 4}, [{"scale": 2}, {"scale": 0.5}]]
    scenarios = {f"s{i}": change for i, change in enumerate(nothing)} | {
        "crowds": {"scale": 2},
        "masks": {"scale": 0.9},
    }
    result = outbreak(records, infectious_period=4, scenarios=scenarios, **options)
    for name in "cases_change", "cases_change_se", "p_major_change", "p_major_change_se":
        assert not result[name][:-2].any() and result[name][-2:].all()
    assert (result.incidence[:-2] == result.incidence[0]).all()
    assert (result.cases_change_se[-1] < 0.7 * np.hypot(result.cases_se[0], result.cases_se[-1])).all(), (
        "the draws are shared"
    )


def r0_by_definition(chances):
    onward = chances.sum(axis=1)[None, :] - chances.T
    return (chances * onward).sum() / chances.sum()


@pytest.mark.parametrize(
    ("options", "chance"),  # T for an exposure of e
    [
        ({"infectious_period": 3.5}, lambda e: 1 - (0.9 ** (3 * e) + 0.9 ** (4 * e)) / 2),
        ({"infectious_period": "tabulated:1=0.5,4=0.5"}, lambda e: 1 - (0.9**e + 0.9 ** (4 * e)) / 2),
        ({"infectious_period": "geometric:mean=4"}, lambda e: 1 - 0.25 * 0.9**e / (1 - 0.75 * 0.9**e)),
        ({"infectious_period": "exponential:mean=2"}, lambda e: 1 - 0.5 * 0.9**e / (1 - 0.5 * 0.9**e)),
        ({"infectious_period": "exponential:mean=2", "delay": "exponential:mean=5"}, lambda e: e / (e + 2.5)),
        ({"infectious_period": 2, "delay": "weibull:shape=2,scale=3"}, lambda e: 1 - np.exp(-e * 4 / 9)),
    ],
)
@pytest.mark.parametrize("directed", [False, True])
def test_r0_is_its_definition(options, chance, directed):
    graph = weigh(nx.gnp_random_graph(60, 0.3, seed=1, directed=directed), np.geomspace(0.01, 5, 300))
    people = pd.DataFrame({"id": range(60), "infectiousness": np.arange(60) % 3, "susceptibility": 0.5})
    exposures = nx.to_numpy_array(graph) * people.infectiousness.to_numpy()[:, None] / 2
    options = options | {"weight": "weight", "people": people, "samples": 1}
    given = outbreak(graph, beta=None if "delay" in options else 0.1, **options)
    assert given.r0.item() == pytest.approx(r0_by_definition(chance(exposures)), rel=1e-4)
    result = outbreak(graph, r0=[0.01, 2], **options)
    factors = result.exposure_scale if "delay" in options else np.log1p(-result.beta) / math.log(0.9)
    assert [r0_by_definition(chance(exposures * factor)) for factor in factors.values] == pytest.approx(
        [0.01, 2], rel=1e-4
    )


def test_an_r0_out_of_reach_is_refused_with_the_largest():
    with pytest.raises(hpcepi.InputError, match="at most 2\\. "):
        outbreak("petersen", r0=2.1, infectious_period=2)
    with pytest.raises(hpcepi.InputError, match="sure to transmit within the period give 2 alone"):
        outbreak("petersen", r0=1, delay="fixed:2", infectious_period=3)
    assert outbreak("petersen", r0=2, infectious_period=2).beta == 1
    graph = nx.disjoint_union(nx.complete_graph(6), nx.Graph([(2 * i, 2 * i + 1) for i in range(100)]))
    nx.set_edge_attributes(graph, {edge: 1 if edge[0] < 6 else 1e-6 for edge in graph.edges}, "weight")
    assert outbreak(graph, weight="weight", r0=3, infectious_period=1).beta == pytest.approx(0.75, rel=1e-4)


def eon_outbreaks(graph, simulate, count):
    """Return a row for each of EoN's outbreaks: its size, its peak, and who infected whom between the clubs."""
    random, rows = np.random.default_rng(1), []
    for _ in range(count):
        sent = [
            (t, a, b) for t, a, b in simulate(int(random.integers(len(graph))), random).transmissions() if a is not None
        ]
        flows = Counter((graph.nodes[a]["club"], graph.nodes[b]["club"]) for _, a, b in sent)
        curve = Counter([0, *(math.floor(t) for t, _, _ in sent)])
        rows.append([1 + len(sent), max(curve.values()), *(flows[pair] for pair in itertools.product(CLUBS, repeat=2))])
    return np.array(rows)


CLUBS = "Mr. Hi", "Officer"


@pytest.mark.slow
@pytest.mark.parametrize("continuous", [False, True])
def test_it_agrees_with_eon(continuous):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        import EoN
    graph = nx.karate_club_graph()

    def simulate(source, random):
        def delay(*_):
            # A tiny jitter makes EoN choose evenly among tied infectors.
            return random.exponential(4) if continuous else random.geometric(0.2) + 1e-6 * random.random()

        def period(_):
            return random.exponential(2) if continuous else random.geometric(0.5) + 0.5

        settings = {"initial_infecteds": [source], "return_full_data": True}
        return EoN.fast_nonMarkov_SIR(graph, trans_time_fxn=delay, rec_time_fxn=period, **settings)

    model = {"delay": "exponential:mean=4"} if continuous else {"beta": 0.2}
    period = "exponential:mean=2" if continuous else "geometric:mean=2"
    result = outbreak(graph, infectious_period=period, major=8, groups="club", samples=20_000, **model).squeeze()
    theirs = eon_outbreaks(graph, simulate, 3000)
    major = theirs[:, 0] >= 8
    peers = {"cases": theirs[:, 0], "p_major": major, "cases_major": theirs[major, 0], "peak": theirs[major, 1]}
    for name, values in (peers | {"transmissions": theirs[:, 2:].reshape(-1, 2, 2)}).items():
        error = np.hypot(values.std(axis=0) / math.sqrt(len(values)), result[f"{name}_se"])
        assert (abs(result[name] - values.mean(axis=0)) < 3.5 * error).all(), name
    assert result.transmissions.sum().item() == pytest.approx(result.cases.item() - 1)
    assert result.group_cases.sum().item() == pytest.approx(result.cases.item())


def test_tied_infectors_share_the_case():
    people = pd.DataFrame({"id": [1, 2, 3, 4], "own": list("abcd")})
    result = outbreak("lattice:2x2", beta=1, people=people, groups="own", infected=[1], until=9, samples=3).squeeze()
    assert result.transmissions.values.tolist() == [[0, 1, 1, 0], [0, 0, 0, 0.5], [0, 0, 0, 0.5], [0, 0, 0, 0]]
    assert not result.transmissions_se.any()


def test_high_curves_keep_eight_bits():
    result = outbreak("star:1002", beta=1, infected=[1], until=9, samples=1).squeeze()
    assert result.peak == 1001 and result.incidence.sel(time=1).values.tolist() == [1002] * 5


def test_times_that_do_not_fit_are_refused():
    with pytest.raises(hpcepi.HpcepiError, match="infection time passed"):
        outbreak("path:50", beta=1e-9, until=1e12)
