"""Published networks, small files, Python objects and built-in names, read as networks."""

import gzip
import zipfile
from pathlib import Path

import networkx as nx
import numpy as np
import pandas as pd
import pytest
from scipy import sparse

import hpcepi
from hpcepi import InputError


def read(text, name="contacts.txt", **options):
    Path(name).write_bytes(text if isinstance(text, bytes) else text.replace(" / ", "\n").encode() + b"\n")
    return hpcepi.read_network(name, **options)


def contacts(network):
    return {(network.labels[a], network.labels[b]) for a, b in network.edges}


PUBLISHED = {
    "ia-infect-dublin.mtx": (410, 2765, 1),
    "out.sociopatterns-infectious": (410, 2765, 1),
    "ia-workplace-contacts.mat": (92, 755, 1),
    "workplace_InVS_tij.dat.zip": (92, 755, 1),
    "ia-contacts_hypertext2009.mat": (113, 2196, 1),
    "ia-contacts_hypertext2009.edges": (113, 2196, 1),
    "ia-contact.mat": (274, 2124, 1),
    "ia-contact.edges": (274, 2124, 1),
    "contacts-prox-high-school-2013.mat": (327, 5818, 1),
    "HighSchool2013_proximity_net.csv.gz": (327, 5818, 1),
    "netscience.gml": (1589, 2742, 396),
    "politicsuk-follows.mtx": (418, 19950, 1),
    "US_largest500_airportnetwork.csv": (500, 2980, 1),
    "routes.dat.gz": (3425, 19256, 8),
    "facebook_combined.txt": (4039, 88234, 1),
    "Power Grid.gml": (4941, 6594, 1),
    "ia-reality.mtx": (6809, 7680, 1),
    "PGPgiantcompo.graph": (10680, 24316, 1),
    "fb-pages-media.edges.gz": (27917, 205964, 1),
    "Email-Enron.txt.gz": (36692, 183831, 1065),
    "SFHH_tij.dat.gz": (403, 9565, 1),
    "baboons_proximity_data.txt.gz": (13, 78, 1),
    "asoiaf-book1-edges.csv": (187, 684, 1),
    "calls.csv": (536, 621, 57),
    "Kissler_DataS1.csv.gz": (469, 8277, 1),
    "openflights_usa.graphml.gz": (546, 2781, 3),
    "USAir97.net": (332, 2126, 1),
    "sp_school_day1.gexf.gz": (236, 5899, 1),
    "class555_matrix.csv": (24, 58, 1),
}
COLUMNS = {"routes.dat.gz": [3, 5], "Kissler_DataS1.csv.gz": [2, 3]}
TIMED = ("out.", "workplace_", "HighSchool", "SFHH", "baboons", "calls", "Kissler")


@pytest.mark.parametrize("name", PUBLISHED)
def test_published_networks(networks, name):
    summary = hpcepi.read_network(networks / name, columns=COLUMNS.get(name), directed=False).summary()
    assert (summary["nodes"], summary["edges"], summary["components"]) == PUBLISHED[name]
    assert summary["time_flattened"] == (name.startswith(TIMED) or name.endswith(".edges"))


def test_people_who_are_two_columns_are_refused(networks):
    with pytest.raises(InputError, match="holds 2 files"):
        hpcepi.read_network(networks / "scc2034_household_contact_dataset.zip")
    with (
        zipfile.ZipFile(networks / "scc2034_household_contact_dataset.zip") as archive,
        pytest.raises(InputError, match="Several pairs"),
    ):
        read(archive.read("scc2034_kilifi_all_contacts_within_households.csv"))


def test_a_published_roster(networks):
    network = hpcepi.read_network(
        networks / "workplace_InVS_tij.dat.zip", people=networks / "workplace_InVS_metadata.txt"
    )
    assert len(network) == 92 and len(set(network.attributes["2"])) == 5


@pytest.mark.parametrize("name", COLUMNS)
def test_doubtful_columns_are_asked_about(networks, name):
    with pytest.raises(InputError, match="--columns {},{}".format(*COLUMNS[name])):
        hpcepi.read_network(networks / name)


@pytest.mark.parametrize(
    ("name", "text", "labels", "edges"),
    [
        ("a.mtx", "%MatrixMarket matrix coordinate pattern symmetric / 4 4 2 / 2 1 / 3 2", "1 2 3 4", 2),
        ("a.txt", "%%MatrixMarket matrix coordinate real general / 3 3 2 / 2 1 .5 / 1 2 .5", "1 2 3", 1),
        ("a.mtx", "4 4 2 / 2 1 / 3 2", "1 2 3 4", 2),
        ("a.mtx", "2 1 / 3 2", "1 2 3", 2),
        ("a.txt", "20 5 9 / 40 5 9 / 40 9 12 / 60 5 12 / 80 5 9", "5 9 12", 3),
        ("a.txt", "7 1000000", "7 1000000", 1),
        ("a.csv", "007,7 / NA,7", "007 7 NA", 2),
        ("a.txt", "# a comment / bed#1 nurse / nurse bed#2", "bed#1 bed#2 nurse", 2),
        ("a.csv", "\ufefffrom,to / a,b / b,c", "a b c", 2),
        ("a.csv", "Ward survey, March / From;To / a;b / ; / b;c", "a b c", 2),
        ("a.csv", "from,to\ra,b\rb,c", "a b c", 2),
        ("a.csv", "a,b / b,c", "a b c", 2),
        ("a.txt", "i j / j k", "i j k", 2),
        ("a.csv", "who,whom / 1,2 / 2,3", "1 2 3", 2),
        ("a.csv", "0,1,1 / 1,0,0 / 1,0,0", "1 2 3", 2),
        ("a.csv", ",x,y,z / x,0,1,0 / y,1,0,1 / z,0,1,0", "x y z", 2),
        ("a.graph", "% a comment / 4 2 1 / 2 5 / 1 5 3 2 / 2 2 / ", "1 2 3 4", 2),
        (
            "a.gml",
            "graph [ node [ id 1 ] node [ id 2 ] edge [ source 1 target 2 ] edge [ source 2 target 1 ] ]",
            "1 2",
            1,
        ),
        ("a.gml", 'graph [ node [ id 1 label "x" ] node [ id 2 label "x" ] ]', "1 2", 0),
    ],
)
def test_files_as_they_come(name, text, labels, edges):
    network = read(text, name)
    assert (network.labels, len(network.edges), network.directed) == (tuple(labels.split()), edges, False)


def test_merges_are_counted():
    summary = read("a b / b a / a b / c c").summary()
    assert [summary[key] for key in ("nodes", "edges", "repeats_merged", "loops_dropped")] == [3, 1, 2, 1]


@pytest.mark.parametrize(
    ("text", "weights"),
    [
        ("a b 5 / b a 5 / b c 1 / c b 1", [5, 1]),
        ("a b 5 / a b 2 / b c 1", [7, 1]),
        ("a b 1 / b c 0 / c d 1", [1, 1]),
        ("a b 1e-9 / b c 2", [1e-9, 2]),
        ("a;b;0,5 / b;c;2", [0.5, 2]),
        ("a b 0,5 / b c 2,25", [0.5, 2.25]),
    ],
)
def test_weights(text, weights):
    assert read(text, weight=3).weights.tolist() == weights
    assert read(text).weights is None
    assert "--weight 3" in read(text).summary()["notes"][0]


def test_weights_from_records():
    assert read("a b / a b / b a / b c", weight_by_records=True, weight_scale=20).weights.tolist() == [60, 20]


@pytest.mark.parametrize(
    ("content", "options", "message"),
    [
        (b"", {}, "empty"),
        (bytes(range(256)), {}, "binary"),
        (gzip.compress(b"a b\n" * 1000, mtime=0)[:-12], {}, "truncated"),
        ("from,to", {}, "no rows"),
        ("a b / b c / d / e f", {}, "Line 3"),
        ("# note / a,b,1 /  / b,c,-1", {"weight": 3}, "Line 4"),
        ("a,b,1 / b,c,", {"weight": 3}, "Line 2"),
        ("a,b,1 / b,c,many", {"weight": 3}, "Line 2"),
        ("a;b;1,250 / b;c;900", {"weight": 3}, "decimals or thousands"),
        ("a,b,1", {"weight": "minutes"}, "minutes"),
        ("%%MatrixMarket matrix coordinate pattern general / 1000000000000 1000000000000 1 / 1 2", {}, "limit"),
        ("%%MatrixMarket matrix coordinate pattern general / 3 3 2 / 1 2", {}, "truncated"),
        ("%%MatrixMarket matrix coordinate pattern general / 3 4 1 / 1 2", {}, "square"),
        ("%%MatrixMarket matrix coordinate pattern general / 3 3 1 / 1 4", {}, "Line 3"),
        ("3 2 / 2 / 1", {"format": "metis"}, "truncated"),
        ("graph [ node [ id 1", {}, "not valid gml"),
        (b"MATLAB 5.0 MAT-file", {}, "damaged"),
    ],
)
def test_bad_files_are_refused_with_the_cause(content, options, message):
    with pytest.raises(InputError, match=message):
        read(content, **options)


def test_objects():
    matrix = np.array([[0, 2, 0], [2, 0, 1], [0, 1, 0]])
    table = pd.DataFrame({"minutes": [3, 4], "source": [1.0, 2.0], "target": [0, 1]})
    for given in (matrix, sparse.csr_array(matrix), nx.path_graph(3), table):
        network = hpcepi.as_network(given)
        assert (contacts(network), network.directed) == ({("0", "1"), ("1", "2")}, False)
    assert (hpcepi.as_network(matrix, weight="value").adjacency().toarray() == matrix).all()
    assert contacts(hpcepi.as_network(np.tril(matrix))) == {("1", "0"), ("2", "1")}
    with pytest.raises(InputError, match="label '1'"):
        hpcepi.as_network(nx.Graph([(1, "1")]))


def test_the_largest_component_is_sorted_as_if_read_alone():
    assert read("10 9 / 9 2 / x y", largest_component=True).labels == ("2", "9", "10")


@pytest.mark.parametrize(
    ("name", "graph"),
    [("petersen", nx.petersen_graph()), ("lattice:3x4", nx.grid_2d_graph(3, 4)), ("star:5", nx.star_graph(4))],
)
def test_built_in_networks(name, graph):
    assert nx.is_isomorphic(nx.from_scipy_sparse_array(hpcepi.read_network(name).adjacency()), graph)


def test_two_lattices_are_bridged_at_their_first_two_people():
    bridges = {(a, b) for a, b in contacts(hpcepi.read_network("two-lattices:10,3")) if int(a) <= 100 < int(b)}
    assert bridges == {("1", "101"), ("2", "102")}
