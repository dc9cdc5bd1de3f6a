"""Attributes from rosters, graphs and columns of the contacts, and people who are named by them."""

from dataclasses import replace
from pathlib import Path

import networkx as nx
import pytest
from support import assert_same_bits, cli, request, sample

import hpcepi
from hpcepi.store.migrate import as_compared
from hpcepi.store.plan import differences

WARD = "20 1 2 NUR PAT / 40 2 3 PAT PAT / 60 3 4 PAT NUR / 80 2 3 PAT PAT / 90 4 5 NUR MED"


def save(name, text):
    Path(name).write_text(text.replace(" / ", "\n") + "\n")
    return name


def with_roster(roster, **options):
    return hpcepi.read_network(save("g.csv", "from,to / 1,2 / 2,3 / 3,4"), people=save("r.csv", roster), **options)


@pytest.mark.parametrize(
    "roster",
    [
        '"","id","susceptibility" / "1",1,0.1 / "2",2,1 / "3",4,2 / "4",5,0.5',
        ",susceptibility,Person / 0,0.5,5 / 1,2,4 / 2,1,2 / 3,0.1,1",
        '"participant_id" "susceptibility" / "1" 5 0.5 / "2" 4 2 / "3" 2 1 / "4" 1 0.1',
    ],
)
def test_row_numbers_are_not_a_rosters_key(roster):
    assert with_roster(roster).attributes == {"susceptibility": ("0.1", "1", "", "2", "0.5")}


def test_a_roster_with_nothing_but_row_numbers(said):
    assert with_roster('"",age / 1,30 / 2,40').attributes == {"age": ("30", "40", "", "")}
    assert "row numbers" in said[0]
    with pytest.raises(hpcepi.InputError, match="No column holds labels"):
        with_roster('"",name / 1,Ann / 2,Bob')


def test_a_roster_that_adds_nobody():
    network = with_roster("id,ward / 2,A / 9,B", add_people=False)
    assert (network.labels, network.attributes) == (tuple("1234"), {"ward": ("", "A", "", "")})


@pytest.mark.parametrize(
    ("roster", "warning"),
    [
        ("id,susceptability / 1,2", "call it susceptibility"),
        ("id,Infectiosness / 1,2", "call it infectiousness"),
        ("id,populaton / 1,2", "call it population"),
        ("id,age / 1,30 / 2,40 / Total,70", "Line 4 of the roster looks like a sum"),
        ("ward;id;n / A;1;3 / Grand total;;3", "Line 3 of the roster looks like a sum"),
        ("id\tn / 1\t3 / SUM:\t3", "Line 3 of the roster looks like a sum"),
    ],
)
def test_slips_in_a_roster(said, roster, warning):
    network = with_roster(roster)
    assert len(network) == 4 and warning in (said if "call it" in warning else network.summary()["notes"])[0]


@pytest.mark.parametrize(
    ("roster", "message"),
    [
        ("id,age / 1,30 / 2,40 / 1,50", "Lines 2 and 4 both list '1'"),
        ("3 / 4 / 4", "Lines 2 and 3 both list '4'"),
        ("# made today / age;name / 5;2 /  / 6;3 / 7;2", "Lines 3 and 6 both list '2'"),
    ],
)
def test_someone_listed_twice(roster, message):
    with pytest.raises(hpcepi.InputError, match=message):
        with_roster(roster)


@pytest.mark.parametrize(
    ("text", "attributes"),
    [
        (WARD, {"group": ("NUR", "PAT", "PAT", "NUR", "MED")}),
        ("t i j Ci Cj / 1 a b X Y / 2 b c Y Y", {"group": ("X", "Y", "Y")}),
        (
            "i,j,class_j,class_i,sex_i,sex_j / a,b,1,2,F,NA / b,c,1,1,M,",
            {"class": ("2", "1", "1"), "sex": ("F", "M", "")},
        ),
        ("source,target,source_place,target_place / a,b,x,y / b,a,x,x", {}),
        ("case_id,infected_by,age / a,,40 / b,a,12 / c,z,66", {"age": ("40", "12", "66", "")}),
        ("name,sex,friend1,friend2 / a,F,b,c / b,M,a,", {"sex": ("F", "M", "")}),
    ],
)
def test_the_contacts_own_columns(text, attributes):
    assert hpcepi.read_network(save("g.txt", text)).attributes == attributes


@pytest.mark.parametrize("write", [None, nx.write_gml, nx.write_graphml, nx.write_gexf])
def test_the_attributes_of_a_graph(write):
    graph = nx.Graph([("a", "b"), ("b", "c")])
    nx.set_node_attributes(graph, {"a": {"role": "NUR", "age": 31.0}, "c": {"role": "PAT", "age": 2.5}})
    source = write(graph, "g") or "g" if write else graph
    assert hpcepi.as_network(source).attributes["role"] == ("NUR", "", "PAT")
    network = hpcepi.as_network(source, people=save("r.csv", "id,age / a,1 / d,2"))
    assert network.attributes == {"role": ("NUR", "", "PAT", ""), "age": ("1", "", "", "2")}


def test_a_run_stored_without_the_networks_own_attributes_carries_on():
    asked = request("karate")
    unrecorded = replace(asked.network._origin, own_attributes=None)
    old, new = (
        replace(asked, network=replace(asked.network, attributes={}, _origin=origin))
        for origin in (unrecorded, asked.network._origin)
    )
    assert not differences(old, as_compared(asked, old)) and differences(new, as_compared(asked, new))


def test_people_named_by_an_attribute():
    network = hpcepi.read_network(save("g.txt", WARD), flatten=True)
    for option in "sources", "infected", "targets", "without":
        by_label = sample(network, samples=9, **{option: [1, 4, 5]})
        assert_same_bits(sample(network, samples=9, **{option: ["group=NUR", 5]}), by_label)
    assert list(hpcepi.exact_infection_times(network, sources="group=MED", quiet=True).source) == ["5"]
    assert "NUR" in cli("mit", "g.txt", "--flatten", "--without", "group=MED", "--groups", "group").stdout


def test_a_label_that_is_spelt_like_a_selector_wins():
    graph = nx.Graph([("role=x", "b")])
    graph.nodes["b"]["role"] = "x"
    assert list(sample(graph, samples=2, sources="role=x").source) == ["role=x"]


@pytest.mark.parametrize(
    ("selector", "message"), [("role=NUR", "The attributes are 'group'"), ("group=nur", "'MED', 'NUR', 'PAT'")]
)
def test_a_selector_that_matches_nobody(selector, message):
    with pytest.raises(hpcepi.InputError, match=message):
        sample(save("g.txt", WARD), flatten=True, without=selector)


def test_a_large_removal_is_counted_in_the_summary():
    assert (
        "spreaders without the 17 people with club=Officer:"
        in cli("mit", "karate", "--without", "club=Officer", "--samples", 9).stdout
    )


def test_a_roster_line_that_means_nobody_is_left_out():
    Path("roster.csv").write_text("id,city\n1,Lisbon\n\\N,Nowhere\n\\N,Elsewhere\n")
    with pytest.raises(hpcepi.InputError, match=r"add --missing='\\N'"):
        hpcepi.read_network("path:2", people="roster.csv")
    Path("g.txt").write_text("1 2\n")
    assert hpcepi.read_network("g.txt", people="roster.csv", missing=["\\N"]).attributes == {"city": ("Lisbon", "")}
