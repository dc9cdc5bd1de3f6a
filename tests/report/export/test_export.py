import csv
import json
import pickle
import shutil
from pathlib import Path

import networkx as nx
import numpy as np
import openpyxl
import pandas as pd
import pytest
import xarray as xr
from hypothesis import given, settings
from hypothesis import strategies as st
from openpyxl.utils.escape import unescape
from stored_runs import PEOPLE, RUNS, compute, has_fixture, unpack
from support import HOSTILE, cli, rank, sample, warnings_of

import hpcepi


def written(result, name, **options):
    hpcepi.export(result, out=name, force=True, **options)
    return name


def test_pairs_matrices_edges_and_graphs(hostile, monkeypatch):
    monkeypatch.setattr("hpcepi.report.common.frames.STRIP_ENTRIES", 24)
    result = sample(hostile, out="run.zarr")
    pairs = pd.read_parquet(written("run.zarr", "pairs.parquet", table="pairs")).set_index(["source", "target"])
    np.testing.assert_array_equal(pairs.mit_se.to_xarray(), result.mit_se)
    text = Path(written(result, "matrix.csv", table="matrix", variable="mit")).read_text()
    matrix = list(csv.reader(text.splitlines()))
    assert matrix[0][1:] == [row[0] for row in matrix[1:]] and "'=1+1" in matrix[0]
    np.testing.assert_array_equal(np.array(matrix)[1:, 1:].astype(float), result.mit)
    edges = pd.read_parquet(written(result, "edges.parquet", table="edges")).set_index(["source", "target"])
    assert len(edges) == 9 and (edges.mit == pairs.mit[edges.index]).all()
    graph = nx.read_graphml(written(result, "graph.graphml"))
    assert len(graph.edges) == 9 and dict(graph.nodes(data="mict")) == result.mict.to_series().to_dict()
    contacts = rank("paw", "kemeny", edges=True)
    assert nx.read_graphml(written(contacts, "contacts.graphml")).edges["1", "4"]["kemeny_rank"] == 1


@pytest.mark.long(but_the_first=4)
@pytest.mark.parametrize("name", RUNS)
def test_every_value_of_every_variable_is_in_the_workbook_and_in_netcdf(name):
    version = 2 if has_fixture(name, 2) else 3
    result = hpcepi.open_run(unpack(name, version)) if name != "mit-unfinished" else compute(name)
    sheets = pd.read_excel(written(result, "all.xlsx"), None)
    for variable, array in result.data_vars.items():
        holders = [
            sheet[columns].to_numpy(float)
            for sheet in sheets.values()
            if (columns := [column for column in sheet if column.partition("[")[0] == variable])
        ]
        expected = np.sort(array.values, axis=None)
        repeated = (np.repeat(expected, held.size // expected.size) for held in holders)
        pairs = zip(holders, repeated, strict=True)
        assert any(a.size == b.size and np.allclose(np.sort(a, axis=None), b, equal_nan=True) for a, b in pairs), (
            variable
        )
    with xr.open_dataset(written(result, "all.nc")) as exported:
        xr.testing.assert_equal(exported[list(result)].reset_coords(drop=True), result.reset_coords(drop=True))
        assert json.loads(exported.attrs["parameters"]) == result.attrs["parameters"]


def test_curves_and_groups_have_their_coordinates_and_peoples_attributes():
    result = compute("mit-recovery")
    curves = pd.read_csv(written(result, "curves.csv", table="curves"))
    assert list(curves) == ["source", "time", "curve", "curve_se", "time_unit", "ward"]
    np.testing.assert_allclose(curves.set_index(["source", "time"]).curve.to_xarray(), result.curve)
    assert (curves.ward.values == PEOPLE.set_index("id").ward[curves.source]).all()
    assert pd.read_csv(written(result, "same.csv", variable="curve_se")).equals(curves)
    groups = pd.read_csv(written(result, "groups.csv", table="groups")).set_index(["source_group", "target_group"])
    np.testing.assert_allclose(groups.p_group.to_xarray(), result.p_group)
    pair = pd.read_csv(written(result, "pairs.csv", table="pairs")).set_index(["source", "target"]).loc["a", "d"]
    assert (pair.source_ward, pair.target_ward) == ("x", "y")
    with pytest.raises(hpcepi.InputError, match=r"no --table 'chosen'. It has nodes, curves, groups"):
        hpcepi.export(result, table="chosen")


@pytest.mark.slow
@settings(max_examples=8)
@given(st.lists(st.text(st.characters(codec="utf-8", min_codepoint=1), min_size=1), max_size=3))
def test_labels_and_attributes_stay_text(more):
    labels = list(dict.fromkeys([*HOSTILE, "007", "1e5", "2026-01-02", "NA", "#N/A", "_x0041_", "a\x1bb", *more]))
    graph = nx.path_graph(labels)
    nx.set_node_attributes(graph, dict(zip(labels, reversed(labels), strict=True)), "=home/town")
    network = hpcepi.as_network(graph, exact_labels=True)
    result, homes = rank(network, "degree", show="=home/town"), network.attributes["=home/town"]
    heading, *rows = openpyxl.load_workbook(written(result, "out.xlsx"))["nodes"].rows
    cells = [heading[-1], *(row[0] for row in rows), *(row[-1] for row in rows)]
    assert [unescape(cell.value) for cell in cells] == ["=home/town", *network.labels, *homes]
    assert {cell.data_type for cell in cells} == {"s"} and {row[1].data_type for row in rows} == {"n"}
    with xr.open_dataset(written(result, "out.nc")) as exported:
        assert tuple(exported.node.values) == network.labels and tuple(exported.node__home_town.values) == homes


def test_a_large_matrix_is_written_to_netcdf_in_strips(monkeypatch):
    monkeypatch.setattr("hpcepi.report.export.writers.STRIP_ENTRIES", 100)
    result = sample("karate", show="club", out="run.zarr")
    with xr.open_dataset(written("run.zarr", "out.nc")) as exported:
        np.testing.assert_array_equal(exported.mit, result.mit)
        assert exported.source_club[33] == "Officer"


def test_a_table_that_a_sheet_cannot_hold_is_never_cut(monkeypatch):
    monkeypatch.setattr("hpcepi.report.export.writers.MOST_ROWS", 10)
    result = sample("paw")
    with warnings_of() as said:
        assert list(pd.read_excel(written(result, "out.xlsx"), None)) == ["nodes", "edges", "about"]
    assert "pairs has 16 rows" in said[0]
    with pytest.raises(hpcepi.InputError, match="pairs has 16 rows"):
        hpcepi.export(result, out="pairs.xlsx", table="pairs")
    assert [path.name for path in Path().iterdir()] == ["out.xlsx"]


def test_any_selection_is_exported():
    result = compute("mit-recovery")
    assert pd.read_csv(written(result.sel(source=["d", "a"]), "out.csv")).source.tolist() == ["d", "a"]
    row = pd.read_csv(written(result.sel(source="b"), "out.csv", variable="mit"))
    np.testing.assert_allclose(row.mit, result.mit.sel(source="b"))
    for part in result.sel(source="b"), result[["group_mit"]], compute("vaccinate").sel(policy="search"):
        for name in "out.csv", "out.xlsx", "out.nc":
            assert Path(written(part, name)).stat().st_size
    assert "ward" in pd.read_csv(written(pickle.loads(pickle.dumps(result)), "out.csv"))


@pytest.mark.slow
def test_arrival_times_are_the_default_table_and_come_first_in_a_workbook():
    result = compute("arrival", out="run.zarr")
    done = cli("export", "run.zarr")
    assert done.stdout.startswith("source,target,arrival,") and "--table also takes" in done.stderr
    for run in "run.zarr", unpack("arrival", 1):  # the second was stored without forecasts
        table = pd.read_excel(written(run, "out.xlsx"))
        assert list(table)[:4] == ["source", "target", "arrival", "arrival_forecast"]
        assert table.groupby("source").arrival.is_monotonic_increasing.all()
        forecasts = table.set_index(["source", "target"]).arrival_forecast.to_xarray()
        np.testing.assert_allclose(forecasts, result.distance_rw / (0.407 - 0.271), atol=1e-9)


def test_without_the_network_only_what_needs_it_is_refused():
    sample("karate", out="run.zarr")
    shutil.rmtree("run.zarr/work")
    for run in "run.zarr", xr.open_zarr("run.zarr", consolidated=False):
        assert len(pd.read_excel(written(run, "out.xlsx"))) == 34
        for options in {"out": "out.graphml"}, {"table": "edges"}:
            with pytest.raises(hpcepi.InputError, match="needs the network"):
                hpcepi.export(run, **options)
