"""Every export states its units, and holds or refuses any text of the user's."""

import re
from pathlib import Path

import networkx as nx
import numpy as np
import pandas as pd
import pytest
import xarray as xr
from openpyxl.utils.escape import unescape
from stored_runs import FIXTURES, unpack
from support import cli_json, outbreak, sample

import hpcepi
from hpcepi.report.export.units import Units


def written(result, name, **options):
    hpcepi.export(result, out=name, force=True, **options)
    return name


@pytest.mark.parametrize(
    ("given", "unit"), [("s", "seconds"), ("d", "days"), ("5min", "300 seconds"), (None, "time units")]
)
def test_every_format_states_the_unit_of_the_stamps(given, unit):
    """From a, the infection is certain to reach b after 0 and c after 7. It never goes from c to a."""
    records = pd.DataFrame({"from": ["a", "b"], "to": ["b", "c"], "time": [0, 7]})
    model = {"beta": 1, "outbreak_start": "first", "same_time_chains": False, "samples": 2}
    result = sample(records, time_unit=given, out="run.zarr", **model)
    for name, read in ("out.csv", pd.read_csv), ("out.parquet", pd.read_parquet), ("out.xlsx", pd.read_excel):
        first = read(written(result, name)).iloc[0]
        assert (first.mict, first.mict_unit) == (7, unit) and "reach_unit" not in first
    about = pd.read_excel("out.xlsx", "about").set_index("name").unit
    assert about["mit_se"] == unit and pd.isna(about["reach"])
    matrix = pd.read_csv(written(result, "matrix.csv", table="matrix", variable="mit"), index_col=0)
    assert matrix.index.name == f"mit ({unit})" and list(matrix) == ["a", "b", "c"]
    person = nx.read_graphml(written(result, "out.graphml")).nodes["a"]
    assert (person["mict"], person["mict_unit"]) == (7, unit)
    for decoding in {}, {"decode_timedelta": True}:  # as older versions of xarray do unasked
        with xr.open_dataset(written(result, "out.nc"), **decoding) as stored:
            assert stored.mit.units == unit.removesuffix("s") and "units" not in stored.reach.attrs
            assert stored.mit.sel(source="a", target="c") == 7 and stored.mit.sel(source="c", target="a") == np.inf
    assert "units" not in result.mit.attrs
    if given == "d":
        assert cli_json("resume", "run.zarr")["units"]["mict"] == unit


@pytest.mark.parametrize("name", [path.stem for path in sorted((FIXTURES / "format-2").glob("*.zip"))])
def test_whatever_is_described_as_a_time_has_a_unit_and_nothing_else(name):
    result = hpcepi.open_run(unpack(name, 2))
    words = (
        r"^(mean |standard deviation of the )?(infection |first passage |infection covering )?time\b|mean start"
        r"|^(mean )?(person-)?days|steps|Kemeny('s)? constant|change in K\b|kilometres"
    )
    units = Units(result)
    for variable, array in result.data_vars.items():
        if not re.search(r"_(se|change|low|high)$", variable):
            assert bool(units.of(variable)) == bool(re.search(words, array.long_name)), variable
        elif (base := variable.rpartition("_")[0]) in result:
            assert units.of(variable) == units.of(base), variable


def test_parameters_that_are_times_have_a_unit():
    vary = {"beta": "uniform:low=0.1,high=0.5", "infectious_period": "uniform:low=1,high=3"}
    result = outbreak("path:4", vary=vary, samples=64)
    table = pd.read_csv(written(result, "out.csv", variable="parameter_range")).fillna("")
    assert dict(zip(table.parameter, table.parameter_range_unit, strict=True)) == {
        "beta": "",
        "infectious_period": "steps",
    }
    with xr.open_dataset(written(result, "out.nc")) as stored:
        assert stored.parameter_range_unit.values.tolist() == ["", "steps"] and stored.time.units == "step"


def test_a_control_character_in_a_scenario_or_a_layer():
    model = {"beta": 0.5, "infectious_period": 1, "samples": 4}
    contacts = pd.DataFrame({"from": list("abcd"), "to": list("bcda"), "layer": ["home", "work"] * 2})
    in_a_scenario = outbreak(contacts, scenarios={"shut\x07": {"scale": 0}}, **model)
    in_a_layer = outbreak(contacts.replace("work", "wo\x07rk"), **model)
    for result in in_a_scenario, in_a_layer:
        with pytest.raises(hpcepi.InputError, match=r"\\x07.*control character"):
            written(result, "out.graphml")
        assert not Path("out.graphml").exists()
    book = pd.read_excel(written(in_a_scenario.assign_attrs(notes=["from caf\udce9.csv"]), "out.xlsx"), None)
    assert unescape(book["scenarios"].scenario[1]) == "shut\x07"
    assert nx.read_graphml(written(outbreak(contacts, **model), "out.graphml")).edges["a", "b"]["layer"] == "home"


def test_netcdf_where_space_cannot_be_allocated_as_on_macos(monkeypatch):
    monkeypatch.delattr("os.posix_fallocate")
    result = sample("paw")
    with xr.open_dataset(written(result, "out.nc")) as stored:
        np.testing.assert_array_equal(stored.mit, result.mit)


def test_a_selection_from_a_fit_keeps_the_unit_of_its_data():
    model = {"vary": "beta=uniform:low=0,high=1", "infectious_period": 2, "latent_period": 0, "report_delay": 0}
    seen = {"day": [0, 1], "cases": [1, 1]}
    fit = hpcepi.fit_outbreak(
        "paw", observed=seen, time_unit="d", samples=800, accept_poor_fit=True, quiet=True, **model
    )
    assert Units(fit).of("time") == Units(fit.isel(time=slice(0, None, 2))).of("time") == "days"
