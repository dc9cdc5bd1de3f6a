"""What is handed on holds the answer, and only what the answer needs."""

import json
import zipfile
from pathlib import Path

import pandas as pd
import pytest
import xarray as xr
from stored_runs import compute, unpack
from support import cli, outbreak, sample

import hpcepi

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
        for own in ("html", "svg", "csv", "graphml")
        for path in Path().glob(f"*.{own}")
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
    assert [name for name, text in texts.items() if "reactive" in text] == []
    assert "ward" in pd.read_excel("out.xlsx", "arrivals" if kind == "arrival" else "nodes").to_csv()
    asked = everything_written(show="hiv")
    assert all("reactive" in asked[name] for name in ("out.xlsx", "out.nc", "out.graphml"))


def test_the_attributes_in_a_result_of_vaccinate():
    function, options = RUNS["vaccinate"]
    found = function("path:6", people=ROSTER, show="role", quiet=True, **options)
    assert json.loads(found.node_attributes.values[0]) == {"role": "nurse", "ward": "x"}


def test_an_unknown_attribute_is_refused():
    with pytest.raises(hpcepi.InputError, match=r"--show is 'name'.*ward, role, hiv"):
        sample("path:6", people=ROSTER, show="name")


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
