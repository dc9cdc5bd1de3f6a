"""Every format and dialect gives the same network, and nothing gives a traceback."""

import bz2
import csv
import gzip
import io
import lzma
import resource
import zipfile
from contextlib import suppress
from pathlib import Path

import networkx as nx
import pandas as pd
import pytest
import scipy.io
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import sparse
from support import assert_same_bits, cli, graphs, sample, weigh

import hpcepi
from hpcepi.network.graph import fingerprint


def to_bytes(write):
    buffer = io.BytesIO()
    write(buffer)
    return buffer.getvalue()


def matrix_of(graph):
    return nx.to_scipy_sparse_array(graph, dtype=float)


def metis(graph):
    lines = [" ".join(f"{other} {data['weight']}" for other, data in graph[node].items()) for node in graph]
    return "\n".join([f"{len(graph)} {len(graph.edges)} 1", *lines, ""]).encode()


def zipped(content):
    def write(buffer):
        with zipfile.ZipFile(buffer, "w", zipfile.ZIP_DEFLATED) as archive:
            archive.writestr("data/contacts", content)
            archive.writestr("__MACOSX/._contacts", "x")

    return to_bytes(write)


WRITERS = {
    "edges": lambda g: nx.to_pandas_edgelist(g).to_csv(index=False).encode(),
    "xlsx": lambda g: to_bytes(lambda f: nx.to_pandas_edgelist(g).to_excel(f, index=False)),
    "parquet": lambda g: to_bytes(nx.to_pandas_edgelist(g).to_parquet),
    "matrix": lambda g: nx.to_pandas_adjacency(g).to_csv().encode(),
    "mtx": lambda g: to_bytes(lambda f: scipy.io.mmwrite(f, matrix_of(g))),
    "mat": lambda g: to_bytes(lambda f: scipy.io.savemat(f, {"A": matrix_of(g)}, do_compression=True)),
    "npz": lambda g: to_bytes(lambda f: sparse.save_npz(f, matrix_of(g))),
    "metis": metis,
    "pajek": lambda g: to_bytes(lambda f: nx.write_pajek(g, f)),
    "gml": lambda g: to_bytes(lambda f: nx.write_gml(g, f)),
    "graphml": lambda g: to_bytes(lambda f: nx.write_graphml(g, f)),
    "gexf": lambda g: to_bytes(lambda f: nx.write_gexf(g, f)),
}
WRAPPERS = [bytes, gzip.compress, bz2.compress, lzma.compress, zipped]


def numbered_from_one(graph):
    nx.set_edge_attributes(
        weigh(graph, [0.5, 1, 3]), {(a, b): float(w) for a, b, w in graph.edges(data="weight")}, "weight"
    )
    return nx.relabel_nodes(graph, lambda node: node + 1)


@pytest.mark.slow
@pytest.mark.parametrize("kind", WRITERS)
@settings(max_examples=15)
@given(graphs(st.integers(2, 25)), st.sampled_from(WRAPPERS))
def test_any_network_reads_back_the_same(kind, graph, wrap):
    graph.add_edge(0, 1)
    graph = numbered_from_one(graph.to_undirected() if kind == "metis" else graph)
    listed = kind in ("edges", "xlsx", "parquet")
    graph.remove_nodes_from(list(nx.isolates(graph)) * listed)
    graph = nx.relabel_nodes(graph, lambda node: node - (kind == "npz"))
    Path("lying.txt").write_bytes(wrap(WRITERS[kind](graph)))
    mutual = graph.is_directed() and (matrix_of(graph) != matrix_of(graph).T).nnz == 0
    options = {
        "directed": graph.is_directed() if listed or mutual else None,
    }
    read_back = hpcepi.read_network("lying.txt", weight="weight", **options)
    assert fingerprint(read_back) == fingerprint(hpcepi.as_network(graph, weight="weight"))


def test_every_format_samples_the_same_bits():
    graph = numbered_from_one(nx.petersen_graph())
    for kind in WRITERS.keys() - {"npz"}:
        Path(f"g.{kind}").write_bytes(WRITERS[kind](graph))
        assert_same_bits(sample(f"g.{kind}", weight="weight", samples=20), sample(graph, weight="weight", samples=20))


@pytest.mark.slow
@pytest.mark.parametrize("kind", WRITERS)
@given(
    st.lists(st.tuples(st.floats(0, 1, exclude_max=True), st.binary(max_size=3)), max_size=3),
    st.floats(0, 2),
    st.sampled_from(WRAPPERS[:2]),
)
def test_damaged_files_give_a_network_or_a_refusal(kind, edits, length, wrap):
    content = bytearray(wrap(WRITERS[kind](numbered_from_one(nx.petersen_graph()))))
    for place, new in edits:
        start = int(place * len(content))
        content[start : start + 1] = new
    Path(f"g.{kind}").write_bytes(content[: int(length * len(content))])
    with suppress(hpcepi.InputError):
        network = hpcepi.read_network(f"g.{kind}")
        assert network.edges.max(initial=0) < len(network)


ROWS = [["Zoë", "Ann Lee", 1.5], ["Ann Lee", "O'Neil", 20], ["O'Neil", "Zoë", 0.25], ["Zoë", "007", 3]]


@pytest.mark.slow
@given(
    st.sampled_from(",;\t|"),
    st.sampled_from(["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "cp1252"]),
    st.sampled_from(["\n", "\r\n", "\r"]),
    st.sampled_from([csv.QUOTE_MINIMAL, csv.QUOTE_ALL]),
    st.sampled_from(
        [None, ["From", "To", "Minutes"], [" SOURCE ", "Target", "weight"], ["Person 1", "Person 2", "Duration (min)"]]
    ),
    st.sampled_from([[], [["Ward survey"], []], [["# exported"]], [["Contacts", "", ""]]]),
    st.lists(st.booleans(), min_size=3, max_size=3),
)
@settings(max_examples=300)
def test_tables_as_people_save_them(separator, encoding, ending, quoting, header, above, switches):
    comma, padded, gaps = switches
    rows = [[a, b, str(w).replace(".", "," if comma else "."), *[""] * padded] for a, b, w in ROWS]
    text = io.StringIO()
    table = [*above, *[header] * bool(header), *rows[:2], *[["", "", ""]] * gaps, *rows[2:], *[[]] * gaps]
    csv.writer(text, delimiter=separator, lineterminator=ending, quoting=quoting).writerows(table)
    Path("g.csv").write_bytes(text.getvalue().encode(encoding))
    named = encoding if encoding == "utf-16-le" else None  # it has no byte order mark
    assert fingerprint(hpcepi.read_network("g.csv", weight=3, encoding=named)) == fingerprint(
        hpcepi.as_network(pd.DataFrame(ROWS), weight=3)
    )


def arcs(network):
    return sorted(f"{network.labels[a]}{network.labels[b]}" for a, b in network.edges)


def read(text, **options):
    Path("g").write_text(text.replace(" / ", "\n"))
    return hpcepi.read_network("g", **options)


def test_pajek_sections():
    for sections in (
        "*Arcs / 1 2 / *Edges / 2 3",
        '*Arcs :1 "a" / 1 2 / *Arcs :2 "b" / 2 3 / 3 2',
        "*Arcslist / 1 2 / *edgeslist / 3 2",
    ):
        network = read(f"*Vertices 3 / {sections}")
        assert (len(network), arcs(network)) == (3, ["12", "23", "32"])


def test_a_contact_listed_both_ways_is_one_chance():
    network = read("graph [ node [ id 1 ] node [ id 2 ] edge [ source 1 target 2 ] edge [ source 2 target 1 ] ]")
    assert hpcepi.exact_infection_times(network, beta=0.5).mit[0, 1] == pytest.approx(2)


def test_labels_are_never_positions():
    assert sample(read("2 0 / 0 1"), beta=1).mict.sel(source=["0", "1", "2"]).values.tolist() == [1, 2, 2]


@pytest.mark.parametrize(
    ("text", "start", "end"),
    [
        ("t,i,j,metres / 20,a,b,3 / 40,b,c,2.5 / 40,c,d,9 / 60,a,d,1", 30, 60),
        (
            "2020-03-01 09:00:00 a b 3 / 2020-03-13 09:00:00 b c 2.5 / "
            "2020-03-13 10:00:00 c d 9 / 2020-03-14 00:00:00 a d 1",
            "2020-03-02",
            "2020-03-14",
        ),
        (
            "time from to metres / 2020-03-01 09:00 a b 3 / 2020-03-13 09:00 b c 2.5 / "
            "2020-03-13 10:00 c d 9 / 2020-03-14 00:00 a d 1",
            "2020-03-02",
            "2020-03-14",
        ),
        (
            "from;to;Date;metres / a;b;01.03.2020;3 / b;c;13.03.2020;2,5 / c;d;13.03.2020;9 / a;d;14.03.2020;1",
            "2020-03-02",
            "2020-03-14",
        ),
        ("a b 1583000000 3 / b c 1584100000 2.5 / c d 1584100020 9 / a d 1590000000 1", "2020-03-02", "2020-03-14"),
    ],
)
def test_windows_and_filters(text, start, end):
    assert arcs(read(text, start=start, end=end)) == ["bc", "cd"]
    assert arcs(read(text, where="4 < 4 and 4 != 1")) == ["ab", "bc"]
    network = read(text, start=start, end=end, where="4<=2.5", weight=4)
    assert (len(network), arcs(network), network.weights.tolist()) == (4, ["bc"], [2.5])
    assert network.summary()["time_flattened"]


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"where": "__import__('os').system('touch pwned') == 0"}, "--where names the column"),
        ({"where": "ward < A"}, "must be like"),
        ({"where": "ward > 1"}, "Line 2"),
        ({"where": "ward = C"}, "No record"),
        ({"start": "2020-01-01"}, "day first or month first"),
        ({"sheet": "x"}, "--sheet"),
    ],
)
def test_bad_selections(options, message):
    text = "from,to,date,ward / a,b,01/02/2020,A / b,c,03/02/2020,B"
    assert arcs(read(text, where="ward = 'B'")) == ["bc"]
    with pytest.raises(hpcepi.InputError, match=message):
        read(text, **options)


def test_a_workbook_with_contacts_and_a_roster():
    with pd.ExcelWriter("survey.xlsx") as book:
        pd.DataFrame([["Ward survey", None], [None, None], ["Ego", "Alter"], [1.0, 2], [2, "x"]]).to_excel(
            book, sheet_name="March", header=False, index=False
        )
        pd.DataFrame({"age": [2, 1, 9], "ID": [1, 2, 3]}).to_excel(book, sheet_name="People", index=False)
    with pytest.raises(hpcepi.InputError, match=r"'March', 'People'.*--sheet"):
        hpcepi.read_network("survey.xlsx", sheet="April")
    network = hpcepi.read_network("survey.xlsx", people="survey.xlsx")
    assert (network.labels, arcs(network), network.attributes) == (
        tuple("123x"),
        ["12", "2x"],
        {"age": ("2", "1", "9", "")},
    )


@pytest.mark.parametrize("roster", ["a\nb\nc\n", "Name\nc\na\n"])
def test_a_roster_of_names_alone(roster):
    Path("roster").write_text(roster)
    assert read("a b", people="roster").labels == ("a", "b", "c")


def test_slips_of_spreadsheets():
    assert arcs(read(",from,to / ,a,b / ,b,c")) == ["ab", "bc"]
    assert arcs(read("date,from,to / 1 Mar 2020,a,b / 2 April 2020,b,c", start="2020-04-01")) == ["bc"]
    assert "'CY' and 'cy' look alike" in read("ann,cy / CY,bob / bob,ann").summary()["doubts"][0]
    with pytest.raises(hpcepi.InputError, match="decimals or thousands"):
        read("a;b;1,5 / b;c;1.250", weight=3)


def test_content_that_its_name_belies():
    Path("g.mtx").write_text("from,to\na,b\n")
    assert hpcepi.read_network("g.mtx").labels == ("a", "b")
    with pytest.raises(hpcepi.InputError, match="lists of neighbours"):
        read("a b c d e f / b a c d e / c a b d / d a b / e a")


@pytest.mark.slow
def test_standard_input():
    assert "3 people and 2 undirected" in cli("inspect", "-", input="a b\nb c\n").stdout


BOMBS = {
    "gzip": lambda: gzip.compress(b"0 1\n" * 2**22) * 600,
    "bzip2": lambda: bz2.compress(b"0" * 2**24) * 600,
    "declared": lambda: b"*Vertices 1000000000000\n",
    "metis": lambda: b"1000000000000 1\n2\n1\n",
    "line": lambda: b"a " * 2**24,
    "entities": lambda: (
        b'<?xml version="1.0"?><!DOCTYPE g [<!ENTITY a "aa"><!ENTITY b "&a;&a;">]><graphml>&b;</graphml>'
    ),
    "npz": lambda: to_bytes(lambda f: sparse.save_npz(f, sparse.coo_array((10**12, 10**12)))),
}


@pytest.mark.long(but_the_first=1)
@pytest.mark.slow
@pytest.mark.parametrize("name", BOMBS)
def test_input_past_a_limit_is_refused_in_little_memory(name):
    Path(f"g.{name}").write_bytes(BOMBS[name]())
    capped = {"preexec_fn": lambda: resource.setrlimit(resource.RLIMIT_DATA, (2**31, 2**31))}
    assert "limit" in cli("inspect", f"g.{name}", status=2, **capped).stderr


@pytest.mark.parametrize(
    ("rows", "note"),
    [
        ("1,2/#N/A,3/3,4", "Line 2 starts like a comment"),
        ("1,2/2,3/3,NA/4,NA/4,5", "'NA' is the only label that is not a number"),
        ("1.23457E+11,2/2,3", "a spreadsheet rounded"),
        ("# from, to/1,2/2,3", None),
    ],
)
def test_doubtful_rows_are_pointed_out(rows, note):
    Path("g.csv").write_text(rows.replace("/", "\n").replace("#N\nA", "#N/A"))
    notes = hpcepi.read_network("g.csv").summary()["doubts"]
    assert any(note in doubt for doubt in notes) if note else not notes


def test_a_roster_that_spells_a_name_another_way():
    Path("g.csv").write_text("Ann,Zoë\nZoë,Bob\n")
    Path("people.csv").write_text("id,ward\nAnn,A\nZoe\u0308,B\n")
    assert "look alike" in hpcepi.read_network("g.csv", people="people.csv").summary()["doubts"][-1]


@pytest.mark.parametrize("weights", ["1,250.25|1.5|2,000", "1.250,25|1,5|2.000", "1\xa0250,25|1,5|2 000"])
def test_thousands_separators_that_leave_no_doubt(weights):
    rows = (f"hub;{leaf};{weight}" for leaf, weight in zip("abc", weights.split("|"), strict=True))
    Path("g.csv").write_text("\n".join(["from;to;weight", *rows]))
    assert hpcepi.read_network("g.csv", weight="weight").weights.tolist() == [1250.25, 1.5, 2000]
