"""What is handed on holds the answer, and only what the answer needs."""

import json
import pickle
import shlex
import shutil
import zipfile
from pathlib import Path

import networkx as nx
import pandas as pd
import pytest
import xarray as xr
from stored_runs import compute, unpack
from support import assert_same_bits, cli, outbreak, sample

import hpcepi
from hpcepi.store.runs import DiskRun

ROSTER = pd.DataFrame(
    {
        "id": range(1, 7),
        "ward": list("xxxyyy"),
        "role": ["nurse", *["patient"] * 5],
        "hiv": ["reactive", "clear"] * 3,
    }
)
MODEL = {"beta": 0.4, "infectious_period": 2}
RUNS = {
    "mit": (hpcepi.infection_times, {"groups": "ward", "without": "role=nurse"}),
    "outbreak": (hpcepi.simulate_outbreaks, MODEL | {"scenarios": {"a": {"scale": 0, "between": "ward"}}}),
    "vaccinate": (hpcepi.choose_vaccinations, MODEL | {"doses": 1, "eligible": "ward=x", "effort": 0.01}),
    "exact": (hpcepi.exact_infection_times, {"targets": "ward=y"}),
    "rank": (hpcepi.rank, {"by": "degree", "show": "ward"}),
    "walk": (hpcepi.passage_times, {"show": "ward"}),
    "arrival": (hpcepi.arrival_times, {"sources": "ward=x"}),
    "sis": (hpcepi.simulate_sis, {"infected": "ward=x", "runs": 9}),
}


def everything_written(**options):
    """As text, by the name of the file."""
    hpcepi.write_report("run.zarr", out="page.html", figures="svg", force=True, **options)
    for ending in "csv", "xlsx", "nc", "graphml":
        hpcepi.export("run.zarr", out=f"out.{ending}", force=True, **options)
    texts = {
        path.name: path.read_text("utf-8")
        for ending in ("html", "svg", "csv", "graphml")
        for path in Path().glob(f"*.{ending}")
    }
    with zipfile.ZipFile("out.xlsx") as book, xr.open_dataset("out.nc") as netcdf:
        texts["out.xlsx"] = "".join(book.read(name).decode() for name in book.namelist())
        texts["out.nc"] = str(netcdf.to_dict())
    return texts


@pytest.mark.long(but_the_first=2)
@pytest.mark.slow
@pytest.mark.parametrize("kind", RUNS)
def test_only_attributes_that_were_used_or_asked_for(kind):
    function, options = RUNS[kind]
    result = function("path:6", people=ROSTER, out="run.zarr", quiet=True, **options)
    texts = everything_written() | {"result": str(result.to_dict()), "json": cli("resume", "run.zarr", "--json").stdout}
    texts |= {"plan": str(DiskRun("run.zarr").plan().network.attributes), "pickle": str(pickle.dumps(result))}
    assert [name for name, text in texts.items() if "reactive" in text] == []
    assert "ward" in pd.read_excel("out.xlsx", "arrivals" if kind == "arrival" else "nodes").to_csv()
    asked = everything_written(show="hiv", people=ROSTER)
    assert all("reactive" in asked[name] for name in ("out.xlsx", "out.nc", "out.graphml"))


def test_the_attributes_in_a_result_of_vaccinate():
    function, options = RUNS["vaccinate"]
    result = function("path:6", people=ROSTER, show="role", quiet=True, **options)
    assert json.loads(result.node_attributes.values[0]) == {"role": "nurse", "ward": "x"}


def test_an_unknown_attribute_is_refused():
    with pytest.raises(hpcepi.InputError, match=r"--show is 'name'.*ward, role, hiv"):
        sample("path:6", people=ROSTER, show="name")


@pytest.mark.parametrize("holder", ["roster", "network"])
def test_showing_an_attribute_later_takes_the_file_that_has_it(holder):
    graph = nx.path_graph(range(1, 7))
    if holder == "network":
        nx.set_node_attributes(graph, ROSTER.set_index("id").to_dict("index"))
    nx.write_graphml(graph, "the ward.graphml")
    ROSTER[::-1].to_csv("the roster.csv", index=False)
    people = "the roster.csv" if holder == "roster" else None
    sample("the ward.graphml", people=people, groups="ward", samples=4, out="run.zarr")
    assert list(DiskRun("run.zarr").plan().network.attributes) == ["ward"]
    with pytest.raises(hpcepi.InputError, match=f"did not keep. Give its {holder}") as refusal:
        default_table("run.zarr", show="hiv")
    flags = shlex.split(str(refusal.value).partition("add ")[2].removesuffix("."))
    cli("export", "run.zarr", "--show", "hiv", *flags, "-o", "out.csv")
    assert pd.read_csv("out.csv")[["hiv", "ward"]].equals(ROSTER[["hiv", "ward"]])
    shutil.rmtree("run.zarr/work")
    renamed = shutil.copy(flags[1], "renamed")
    assert default_table("run.zarr", show="hiv", people=renamed).hiv.equals(ROSTER.hiv)


def test_a_later_roster_adds_attributes_and_changes_none_that_was_used():
    result = sample("path:6", people=ROSTER, groups="ward", samples=4)
    later = ROSTER.assign(ward="moved").iloc[1:]
    table = default_table(result, show=["role", "ward"], people=later).fillna("")
    assert table.ward.equals(ROSTER.ward) and table.role.tolist() == ["", *["patient"] * 5]
    two_keys = later.rename(columns={"id": "a"}).assign(b=[6, 5, 4, 3, 2])
    with pytest.raises(hpcepi.InputError, match="--people-column b"):
        default_table(result, show="hiv", people=two_keys)
    assert default_table(result, show="hiv", people=two_keys, people_column="b").hiv[5] == "clear"
    for options in {"people": later}, {"show": "role", "people_column": "id"}, {"show": "age", "people": later}:
        with pytest.raises(hpcepi.InputError, match=r"--people|--show is 'age'"):
            default_table(result, **options)


FACTORS = ROSTER.assign(susceptibility=[1, 0.2, 1, 0.5, 1, 1], infectiousness=[0.5, 1, 1, 1, 0.1, 1], population=500)
RULE = {"close": {"group": "ward", "lasting": 2}, "isolate": {"among": "role=nurse", "lasting": 2}}


@pytest.mark.long(but_the_first=2)
@pytest.mark.parametrize("kind", [*(kind for kind in RUNS if kind != "sis"), "ranked by mict", "rules", "testing"])
def test_leaving_attributes_out_changes_no_result(kind):
    others = {
        "ranked by mict": (hpcepi.rank, {"by": "mict"}),
        "rules": (hpcepi.simulate_outbreaks, MODEL | {"scenarios": {"a": RULE}, "sources": "ward=x"}),
        "testing": (hpcepi.compare_testing, {"by": "none", "infected": "role=nurse", "runs": 4}),
    }
    function, options = (RUNS | others)[kind]
    given = options | {"people": FACTORS, "quiet": True}
    whole = function("path:6", **given | {"show": list(FACTORS)[1:]})
    xr.testing.assert_equal(function("path:6", **given).reset_coords(drop=True), whole.reset_coords(drop=True))


def test_only_attributes_that_were_used_make_another_run(monkeypatch):
    options = {"people": FACTORS, "groups": "ward", "samples": 4}
    with monkeypatch.context() as patch:  # a run that kept them all
        patch.setattr("hpcepi.api.runs.without_unused_attributes", lambda plan: plan)
        sample("path:6", out="whole.zarr", **options)
    sample("path:6", out="run.zarr", **options)
    for out in "whole.zarr", "run.zarr":
        longer = sample("path:6", out=out, **options | {"samples": 8, "people": FACTORS.assign(hiv="clear")})
        assert_same_bits(longer, sample("path:6", **options | {"samples": 8}))
        for changed in FACTORS.assign(ward=list("xxyyyy")), FACTORS.drop(columns="susceptibility"):
            with pytest.raises(hpcepi.InputError, match="a different run"):
                sample("path:6", out=out, **options | {"samples": 8, "people": changed})


@pytest.mark.parametrize("harm", [Path.unlink, lambda path: path.write_bytes(b"damaged")])
def test_the_caution_about_few_events_is_made_again(harm, said):
    counts = sample("path:6", beta=0.1, infectious_period=1, samples=20, out="run.zarr").attrs["few_events"]
    assert counts
    harm(Path("run.zarr/work/parts/few-events"))
    assert hpcepi.resume("run.zarr", quiet=True).attrs["few_events"] == counts and "few-events" in said[-1]
    Path("run.zarr/zarr.json").write_text("damaged")
    assert hpcepi.resume("run.zarr", quiet=True).attrs["few_events"] == counts


def default_table(result, **options):
    hpcepi.export(result, out="out.csv", force=True, **options)
    return pd.read_csv("out.csv")


def test_the_default_table_is_the_answer():
    result = outbreak("karate", samples=20, **MODEL)
    assert default_table(result).cases.tolist() == pytest.approx([result.cases.item()])
    for name, column in ("arrival", "arrival"), ("testing", "ever_infected_mean"), ("sis", "cost"):
        assert column in default_table(compute(name))


def test_an_unfinished_run_is_not_exported_as_if_whole():
    path = unpack("mit-unfinished", 2)
    with pytest.raises(hpcepi.InputError, match="add --unfinished"):
        default_table(path)
    assert not Path("out.csv").exists()
    for table in "nodes", "pairs", "matrix":
        assert not default_table(path, unfinished=True, table=table).complete.any()
    assert "complete" not in default_table(hpcepi.resume(path, quiet=True))
