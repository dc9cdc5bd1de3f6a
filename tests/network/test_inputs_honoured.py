"""What the input says is honoured, or else the command asks."""

import networkx as nx
import numpy as np
import pandas as pd
import pytest
from pasting import answer, cases, offered, pasted, reach, refusal, save
from scipy.integrate import solve_ivp
from support import assert_same_bits, cli, outbreak, rank, sample

import hpcepi

SIR = {"beta": 0.3, "infectious_period": 2, "samples": 200}


@pytest.mark.slow
def test_an_outbreak_needs_a_level_and_an_end():
    assert offered(refusal("outbreak karate")) == ["--r0 2", "--beta 0.01", "--infectious-period 4"]
    assert list(pasted("outbreak karate --beta 0.1")) == ["--infectious-period 4", "--until 30"]
    assert list(pasted("vaccinate karate --doses 1 --by degree --infectious-period 4")) == ["--r0 2", "--beta 0.01"]
    save("log.csv", "t,i,j / 1,a,b / 2,b,c")
    assert list(pasted("mit log.csv --temporal")) == ["--temporal --beta 0.01"]


def karate_table(column):
    return nx.to_pandas_edgelist(nx.karate_club_graph()).rename(columns={"weight": column})


@pytest.mark.parametrize("column", ["weight", "Duration (s)", "count", "probability", "contact_minutes"])
def test_a_column_of_weights_is_used_under_r0(column):
    table, options = karate_table(column), {"r0": 2, "infectious_period": 2, "samples": 50}
    assert_same_bits(outbreak(table, **options), outbreak("karate", weight="weight", **options))
    assert_same_bits(outbreak(table, unweighted=True, **options), outbreak("karate", **options))


@pytest.mark.slow
@pytest.mark.parametrize("command", ["mit", "exact", "rank --by mict", "outbreak --until 9", "testing --runs 2"])
def test_under_beta_it_is_asked_about(command):
    save("g.csv", "from,to,minutes / a,b,30 / b,c,2")
    answers = pasted(f"{command} g.csv --beta 0.1")
    assert {flags: summary["input"]["weighted"] for flags, summary in answers.items()} == {
        "--weight minutes": True,
        "--unweighted": False,
    }


def test_graphs_and_measures_of_structure_keep_the_convention_of_networkx():
    graph = nx.karate_club_graph()
    assert_same_bits(sample(graph, samples=9), sample(nx.from_edgelist(graph.edges), samples=9))
    assert rank(karate_table("weight"), "degree").degree.max() == 17
    assert_same_bits(sample(karate_table("year"), samples=9, flatten=True), sample(graph, samples=9))


@pytest.mark.parametrize(
    ("network", "options", "major"),
    [("complete:10", {}, 6), ("path:201", {}, 21), ("path:5000", {}, 101), ("path:30", {"infected": range(1, 11)}, 15)],
)
def test_the_default_size_of_a_major_outbreak(network, options, major):
    result = outbreak(network, r0=0.1, infectious_period=2, samples=50, **options)
    assert result.parameters["major"] == major and result.p_major < 0.001


@pytest.mark.slow
def test_a_large_network_has_major_outbreaks_and_the_answer_says_their_size(networks):
    flags = "--r0", 2, "--infectious-period", 4, "--samples", 20
    printed = cli("outbreak", networks / "Email-Enron.txt.gz", *flags, "-o", "run.zarr").stdout
    assert "of 101 cases or more" in printed and hpcepi.open_run("run.zarr").p_major > 0.01


def test_people_whom_only_the_roster_names_start_no_outbreak():
    roster = pd.DataFrame({"id": range(434), "kind": "pupil"})
    expected = outbreak("karate", **SIR)
    for options in {}, {"sources": "kind=pupil"}:
        result = outbreak("karate", people=roster, **SIR | options)
        assert result.cases == expected.cases and result.p_major == expected.p_major > 0.5
    assert outbreak("karate", people=roster, sources=[400], **SIR).cases == 1
    doses = hpcepi.choose_vaccinations("karate", people=roster, doses=1, by="degree", quiet=True, **SIR)
    assert doses.cases.sel(policy="none") == expected.cases.item()
    spreading = {"people": roster, "beta": 1, "first_cases": 1, "runs": 9, "quiet": True}
    assert (hpcepi.compare_testing("karate", by="none", uptake=1e-9, days=6, **spreading).ever_infected == 34).all()
    assert hpcepi.simulate_sis("karate", recovery=1, steps=2, **spreading).time_infected[34:].sum() == 0


def test_a_factor_is_honoured_in_its_unit_and_wherever_it_is():
    graph = nx.path_graph(3)
    expected = sample(graph, people=pd.DataFrame({"id": range(3), "susceptibility": 0.5}), **SIR)
    assert expected.p_infected[0, 1] == pytest.approx(0.3, abs=0.1)
    in_percent = pd.DataFrame({"id": range(3), "Susceptibility (%)": 50})
    assert_same_bits(sample(graph, people=in_percent, **SIR), expected)
    nx.set_node_attributes(graph, 0.5, "susceptibility")
    assert_same_bits(sample(graph, **SIR), expected)


def test_what_cannot_be_honoured_is_refused():
    misspelt = pd.DataFrame({"id": [1], "susceptability": 0.5})
    with pytest.raises(hpcepi.InputError, match="call it susceptibility"):
        sample("paw", people=misspelt)
    assert_same_bits(sample("paw", people=misspelt, exact_labels=True), sample("paw"))
    with pytest.raises(hpcepi.InputError, match="cannot honour their susceptibility"):
        hpcepi.simulate_sis("paw", people=misspelt.set_axis(["id", "susceptibility"], axis=1), quiet=True)
    with pytest.raises(hpcepi.InputError, match="all start at once"):
        sample("paw", infected={"1": 0, "2": "2d"})


def test_each_kind_of_place_has_its_own_labels():
    def contacts(header):
        text = f"{header} / 1,1,2 / 2,1,3 / 3,2,1"
        return hpcepi.read_network(save("g.csv", text), two_mode=True, columns=[1, 2, 3]).edges.tolist()

    assert contacts("id,household,school") == [[0, 1]]
    assert contacts("id,ward1,ward2") == [[0, 1], [0, 2], [1, 2]]


@pytest.mark.parametrize("passengers", [10_000, 100])
def test_arrival_follows_the_volume_of_traffic(passengers):
    people = np.array([2e6, 5e5])

    def slopes(_, heads):
        susceptible, infected = heads.reshape(2, 2)
        new = 0.407 * susceptible * infected / people
        travel = [passengers * ((count / people)[::-1] - count / people) for count in (susceptible, infected)]
        return np.append(travel[0] - new, travel[1] + new - 0.271 * infected)

    start = [people[0] - 1, people[1], 1, 0]
    solved = solve_ivp(slopes, (0, 200), start, events=lambda _, heads: heads[3] - 1, rtol=1e-9, atol=1e-9)
    routes = pd.DataFrame({"from": ["a"], "to": ["b"], "passengers": [passengers]})
    places = pd.DataFrame({"id": ["a", "b"], "population (thousands)": people / 1000})
    result = hpcepi.arrival_times(routes, people=places, simulate=True, quiet=True).sel(source="a", target="b")
    assert result.arrival == pytest.approx(solved.t_events[0][0], rel=1e-4)
    assert result.arrival_forecast == pytest.approx(result.arrival, rel=0.25)


@pytest.mark.slow
def test_arrival_names_its_rates_and_asks_what_is_traffic():
    save("routes.csv", "from,to,km / a,b,900")
    assert list(pasted("arrival routes.csv")) == ["--weight km", "--weight-by-records"]
    printed = cli("arrival", save("routes.csv", "from,to,seats / a,b,900"), "--infection-rate", 0.5).stdout
    assert "infection rate of 0.5 and a recovery rate of 0.271" in " ".join(printed.split())


def test_a_level_is_the_same_beside_any_other():
    options = {"until": 10**6, "samples": 100}
    both, alone = outbreak("karate", beta=[0.0001, 0.1], **options), outbreak("karate", beta=0.1, **options)
    for name in "peak", "peak_time", "duration", "incidence":
        level = both[name].sel(level=[0.1])
        np.testing.assert_array_equal(level.sel(time=alone.time) if "time" in level.dims else level, alone[name])
    assert both.curve_interval[0] > both.curve_interval[1] == 1 and alone.peak_time > 5


@pytest.mark.slow
@pytest.mark.parametrize(
    ("rows", "sizes"),
    [
        ("a,b / B,c / c,d", [2]),
        ("a,unknown / unknown,c / c,d", [1, 4]),
        ("a,b / #7,b / b,c", [4, 3]),
    ],
)
def test_doubtful_labels_stop_an_analysis(rows, sizes):
    save("g.csv", f"from,to / {rows}")
    assert list(map(reach, pasted("mit g.csv --sources a").values())) == sizes
    assert answer("inspect g.csv")["doubts"]


@pytest.mark.slow
def test_one_refusal_names_every_choice():
    save("g.csv", "from,to,minutes / a,NA,3 / a,b,9")
    assert refusal("outbreak g.csv --beta 1").startswith("3 things need settling")
    assert cases(answer("outbreak g.csv --beta 1 --missing NA --unweighted --until 5")) == 2


def test_a_condition_with_a_slip_is_refused():
    save("g.csv", "from,to,setting / a,b,household / b,c,work")
    with pytest.raises(hpcepi.InputError, match="some records have 'household'"):
        hpcepi.read_network("g.csv", where="setting != Household")
    assert len(hpcepi.read_network("g.csv", where="setting != school").edges) == 2
