"""Kinds of file that the field saves, read through the command line. Where it gives advice, that is pasted."""

import re
import shlex
from pathlib import Path
from unittest.mock import patch

import pandas as pd
import pytest
from network.kinds import ADVISED, NOT_PEOPLE, READ, SHIFTS
from pasting import offered
from support import warnings_of
from typer.testing import CliRunner

import hpcepi
from hpcepi.cli.commands import make_app

APP = make_app()


def inspect(text, flags="", name="contacts.txt"):
    """Return the network, or None if it is refused, and all that was printed."""
    Path(name).write_bytes(text if isinstance(text, bytes) else text.replace(" / ", "\n").encode() + b"\n")
    read, networks = hpcepi.read_network, []
    with (
        patch("hpcepi.read_network", lambda *a, **k: networks.append(read(*a, **k)) or networks[0]),
        warnings_of() as said,
    ):
        try:
            printed = CliRunner().invoke(APP, ["inspect", name, *shlex.split(flags)], catch_exceptions=False).output
        except hpcepi.InputError as error:
            printed = str(error)
    return networks[0] if networks else None, "\n".join([*said, printed])


def written(network):
    labels, mark = [label.replace(" ", "_") for label in network.labels], ">" if network.directed else "-"
    weights = [""] * len(network.edges) if network.weights is None else [f":{w:g}" for w in network.weights]
    contacts = {f"{labels[a]}{mark}{labels[b]}{w}" for (a, b), w in zip(network.edges, weights, strict=True)}
    return contacts | {label for i, label in enumerate(labels) if i not in network.edges}


def each(kinds):
    return [pytest.param(*case, id=f"{kind} {i}") for kind, cases in kinds.items() for i, case in enumerate(cases)]


@pytest.mark.parametrize(("text", "flags", "expected"), each(READ))
def test_read_as_it_is(text, flags, expected):
    network, said = inspect(text, flags)
    assert network is not None and written(network) == set(expected.split()), said
    assert not network.summary()["doubts"]


@pytest.mark.parametrize(("text", "flags", "choice", "expected"), each(ADVISED))
def test_advice_is_right_when_pasted(text, flags, choice, expected):
    doubted, said = inspect(text, flags)
    assert doubted is None or doubted.summary()["doubts"], said
    network, said = inspect(text, f"{flags} {offered(said)[choice]}")
    assert network is not None and written(network) == set(expected.split()), said


@pytest.mark.parametrize(
    ("text", "flags", "message"),
    [
        ("x,y,z / 1,5,7 / 2,6,9", "", r"(?s)Nothing shows.*x +y +z\n +1 +5 +7.*\(numbers\) +\(numbers\)"),
        ("date,age / 2020-01-01,4 / 2020-01-02,9", "", r"(?s)Nothing shows.*\(times\) +\(a measure\)"),
        ("Ann,Bob,Cy,name / 0,1,0,Ann / 1,0,2,Bob / 0,2,0,Cy", "", "as that of a matrix does"),
        ("name,Ann,Bob,Cy / Ann,0,1,0 / Bob,1,0,#DIV/0! / Cy,0,2,0", "", "as that of a matrix does"),
        ("patient,ward,admitted", "--two-mode", "no rows"),
        ("a a / b b", "", "leave no contacts"),
        ("1 1 5 / 2 2 7 / 3 3 5 / 1 3 9", "", "most records self-loops"),
        ("0 1 1 0 / 1 0 0 1 / 1 0 1 1 / 0 1 0 0 / 0 1 1 1 / 1 0 0 0 / 0 1 1 1", "", "named 0 and 1"),
        ("from,to,date / a,b,2020-01-01", "--start 500", "must be a date"),
        ("from,to,t / a,b,5", "--start 2020-01-01", "plain numbers"),
        ("i,j,start,end / a,b,5,3", "--weight duration", "Line 2 ends before it starts"),
        ("a,b".encode("utf-16-le"), "", "--encoding, such as utf-16-le"),
        ("a b", "--encoding klingon", "--encoding is 'klingon'"),
        ("Zoë,b".encode("cp1252"), "--encoding utf-8", "another encoding"),
        ("*Vertices 2 / *Edges / 1 2", "--two-mode", "needs people and places"),
        ("person,room,n / a,x,2 / b,x,3", "--two-mode --weight n", "--weight-by-records"),
        (",0-4,5-9,10+ / 0-4,2.1,0.5,1 / 5-9,0.4,6,2 / 10+,0.1,0.3,9", "", "mixing matrix"),
        ('"","[0,18)","[18,65)","65+" / "[0,18)",7,4,1 / "[18,65)",2,9,1 / "65+",1,3,2', "", "mixing matrix"),
        ("age;0 to 4;5 to 14;15 and over / 0 to 4;1;1;1 / 5 to 14;1;3;1 / 15 and over;1;1;2", "", "mixing matrix"),
        ("a b", "--no-add-people", "--people FILE"),
        ('{"elements": []}', "", "no lists of `nodes`"),
        ("dl n=2 / data: / 0 1 1", "", "fewer values"),
    ],
)
def test_refusals(text, flags, message):
    network, said = inspect(text, flags)
    assert network is None and re.search(message, said), said


@pytest.mark.parametrize(("text", "message"), each(NOT_PEOPLE))
def test_columns_that_are_not_people_are_neither_read_nor_advised(text, message):
    network, said = inspect(text)
    assert network is None and re.search(message, said) and not re.search(r"--columns \S+,", said), said


def test_a_projection_that_is_too_large():
    visits = pd.DataFrame({"person": range(12_000), "place": ["stadium"] * 11_998 + ["home"] * 2})
    with pytest.raises(hpcepi.InputError, match=r"71,970,004 contact records.*'stadium'"):
        hpcepi.as_network(visits, two_mode=True)
    assert len(hpcepi.as_network(visits, two_mode=True, where="place != stadium").edges) == 1


@pytest.mark.parametrize(
    ("text", "note"),
    [
        ('"","a","b","c" / "a",0,1,0 / "b",NA,NA,NA / "c",1,0,0', "1 person reported nothing, such as 'b'"),
        ("0 1 0 1 / NA NA NA NA / NA NA 0 NA / 1 0 0 0", "2 people reported nothing, such as '2'"),
        ('"X7" "X8" "X9" / "7" NA NA NA / "8" 1 NA 0 / "9" 0 1 NA', "1 person reported nothing, such as '7'"),
        (",contact_time,day,id1,id2 / 0,20,1,a,b / 1,90,1,b,c", "times in column 'contact_time'"),
        (SHIFTS, "spells from column 'start' to 'end'"),
        ("Zoë,Ann\n".encode("cp1252"), "read as cp1252"),
        ("Иван,Олег\n".encode("cp1251"), "--encoding"),
        ("a,b\n".encode("utf-16"), "read as utf-16"),
    ],
)
def test_the_summary_says(text, note):
    assert note in inspect(text)[1]


@pytest.mark.parametrize(
    "table",
    [
        pd.DataFrame({"source": list("ab"), "target": list("bc"), "w": [2, 3]}).set_index(["source", "target"]),
        pd.DataFrame({"from": list("ab"), "w": [2, 3], "to": list("bc")}).set_index("from"),
        pd.DataFrame({"i": list("ab"), "j": list("bc"), "w": [2.0, 3.0]}, [7, 9]).astype("category"),
    ],
)
def test_indexes_and_categories_of_pandas(table):
    table.to_parquet("contacts.parquet")
    for source in table, "contacts.parquet":
        assert written(hpcepi.as_network(source, weight="w")) == {"a-b:2", "b-c:3"}


def test_a_line_list_still_offers_its_weights():
    assert "--weight flux" in inspect("infector,infectee,flux / a,b,5 / a,c,7")[1]


def test_a_log_of_index_cases_and_their_contacts_keeps_its_direction():
    rows = [f"{time},i{time % 2},c{time % 14}" for time in range(30)]
    network, _ = inspect(" / ".join(["time,from,to", *rows]), "--one-mode --directed")
    assert written(network) == {f"i{contact % 2}>c{contact}" for contact in range(14)}
