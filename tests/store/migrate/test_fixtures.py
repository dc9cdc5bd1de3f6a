"""Runs that were stored by releases open whole, and can be carried on.

They are compared with frozen values: those that plain xarray reads from the fixture, or those of `frozen.json`, which
release d56411e computed for longer runs.
"""

import json
import shutil
from contextlib import nullcontext
from functools import partial
from pathlib import Path

import numpy as np
import pytest
import xarray as xr
from stored_runs import FIXTURES, RUNS, compute, has_fixture, unpack
from support import cli, outbreak, snapshot, warnings_of

import hpcepi
from hpcepi.analyses.registry import ANALYSES
from hpcepi.api.status import run_status
from hpcepi.model import draws
from hpcepi.report.common.people import Roster
from hpcepi.report.summary import overview, summarise
from hpcepi.runtime.job import Job
from hpcepi.store import plan
from hpcepi.store.migrate.corrections import correction
from hpcepi.store.plan import FORMAT_VERSION

FORMATS = range(1, FORMAT_VERSION + 1)
STORED = [(name, version) for name in RUNS for version in FORMATS if has_fixture(name, version)]
FINISHED = pytest.mark.parametrize(("name", "version"), [run for run in STORED if run[0] != "mit-unfinished"])
CORRECTED = {("mit-recovery", 1): "same number of people", ("mit-temporal", 2): "random start"}
CORRECTED |= {(name, version): "the one model" for name in ("testing", "sis") for version in (1, 2)}
CORRECTED["fit", 3] = "outbreaks that die out"
OTHER_DEFAULTS = {("outbreak-temporal", 2)}  # no command asks for them today
RULE_COSTS = ("detected", "tests_used", "time_confined")
FROZEN = json.loads((FIXTURES / "frozen.json").read_text())


def plainly_opened(path):
    return xr.open_zarr(path, consolidated=False).load()


def assert_has_values(result, frozen, exactly=True):
    assert result.attrs["complete"]
    for name in frozen:
        compare = (
            np.testing.assert_array_equal if exactly else partial(np.testing.assert_allclose, rtol=1e-7, atol=1e-10)
        )
        compare(result[name].values, frozen[name], err_msg=name)


def test_every_kind_has_a_fixture():
    assert {hpcepi.open_run(unpack(name, FORMAT_VERSION)).attrs["kind"] for name in RUNS} == set(ANALYSES)


@FINISHED
def test_it_opens_prints_and_exports_without_its_job_whatever_the_draws(name, version, monkeypatch):
    monkeypatch.setattr(draws, "DRAW_VERSION", draws.DRAW_VERSION + 1)
    monkeypatch.setattr(Job, "__init__", None)
    path = unpack(name, version)
    before, status, frozen = snapshot(path), run_status(path), plainly_opened(path)
    assert status["complete"] and status["verified"]
    for result in hpcepi.open_run(path), hpcepi.resume(path):
        assert result.attrs["format_version"] == version
        assert_has_values(result, frozen)
        assert all(result[axis].values.tolist() == frozen[axis].values.tolist() for axis in frozen.coords)
    assert "±" in overview(summarise(result), Roster(result)) or not any(
        variable.endswith("_se") for variable in result
    )
    hpcepi.export(path, out="run.xlsx")
    assert snapshot(path) == before


@pytest.mark.slow
@pytest.mark.parametrize("name", ["mit-temporal", "outbreak-temporal", "vaccinate", "testing", "arrival"])
def test_an_old_one_is_reported_without_its_job(name, monkeypatch):
    monkeypatch.setattr(draws, "DRAW_VERSION", draws.DRAW_VERSION + 1)
    monkeypatch.setattr(Job, "__init__", None)
    hpcepi.write_report(unpack(name, 1 if has_fixture(name, 1) else 2), out="page.html")
    page = Path("page.html").read_text()
    assert "<img" in page and ("has since been corrected" in page) == (name in ("mit-temporal", "testing"))


@FINISHED
def test_its_command_finds_it_done_and_in_the_same_order(name, version):
    path = unpack(name, version)
    before, frozen = snapshot(path), plainly_opened(path)
    if (name, version) in {*CORRECTED, *OTHER_DEFAULTS} - {("mit-recovery", 1)}:
        with pytest.raises(hpcepi.InputError, match="holds a different run"):
            compute(name, out=path)
    else:
        result = compute(name, out=path, **({"show": None} if version < 3 else {}))
        assert_has_values(result, frozen)
        today = hpcepi.open_run(unpack(name, FORMAT_VERSION, "today.zarr"))
        # A run of format 3 on the engine of events had the costs of rules even if it had no rules.
        gone = ("samples_done", *(RULE_COSTS if (name, version) == ("outbreak-varied", 3) else ()))
        in_order = [variable for variable in result if variable.removesuffix("_se") not in gone]
        assert [variable for variable in today if variable in result and variable != "samples_done"] == in_order
    assert snapshot(path) == before


@FINISHED
def test_it_is_made_again_from_its_plan_alone(name, version):
    path = unpack(name, version)
    frozen = plainly_opened(path)
    for folder in ("work/parts", *frozen.data_vars):
        shutil.rmtree(path / folder, ignore_errors=True)
    with pytest.raises(hpcepi.DamagedRunError):
        hpcepi.open_run(path)
    if (name, version) in CORRECTED:
        before = snapshot(path)
        with pytest.raises(hpcepi.InputError, match=f"since been corrected.*{CORRECTED[name, version]}"):
            hpcepi.resume(path)
        assert snapshot(path) == before
        return
    if version == 1:  # whose errors of rare events were narrower
        frozen = frozen.drop_vars([variable for variable in frozen if variable.endswith(("_se", "_low", "_high"))])
    result = hpcepi.resume(path, quiet=True)
    assert_has_values(result, frozen, exactly=result.kind in ("mit", "outbreak", "vaccinate"))
    assert result.attrs["format_version"] == FORMAT_VERSION and not run_status(path)["damaged"]


@pytest.mark.parametrize(
    ("name", "version"), [run for run in STORED if run[0] in FROZEN and run[0] != "mit-unfinished"]
)
def test_it_is_extended(name, version, drawn):
    path = unpack(name, version)
    had = hpcepi.open_run(path).parameters["samples"]
    result = compute(name, samples=50, out=path, **({"show": None} if version < 3 else {}))
    assert_has_values(result, FROZEN[name])
    assert result.attrs["format_version"] == FORMAT_VERSION and not run_status(path)["damaged"]
    if name == "mit" or version >= 3:
        assert min(drawn, default=had) == had


@pytest.mark.parametrize("version", FORMATS)
def test_an_unfinished_one_is_finished(version, drawn):
    path = unpack("mit-unfinished", version)
    assert (hpcepi.open_run(path).samples_done == 256).all()
    assert_has_values(hpcepi.resume(path), FROZEN["mit-unfinished"])
    assert min(drawn) == 256


def test_other_draws_are_never_added_to_a_run(monkeypatch):
    monkeypatch.setattr(draws, "DRAW_VERSION", draws.DRAW_VERSION + 1)
    path = unpack("mit-unfinished", 2)
    before = snapshot(path)
    with pytest.raises(hpcepi.HpcepiError, match="draws are of version 1"):
        hpcepi.resume(path)
    assert snapshot(path) == before


@pytest.mark.parametrize("key", ["mict/zarr.json", "mit/c/0/0", "source/c/0", "zarr.json"])
def test_damage_to_an_old_run_is_named_and_repaired(key):
    path = unpack("mit", 2)
    frozen = plainly_opened(path)
    (path / key).write_bytes(b"{}")
    with pytest.raises(hpcepi.DamagedRunError, match=key.partition("/")[0]):
        hpcepi.open_run(path).load()
    assert_has_values(hpcepi.resume(path), frozen)


@pytest.mark.parametrize(
    ("layout", "version"),
    [("stratified", 2), ("triangle", 2), ("pieces", 2), ("looped-outbreak", 2), ("bicomponents", 3), ("rules", 3)],
)
def test_runs_that_are_laid_out_in_a_special_way(layout, version, drawn):
    """Each fixture holds a run that was stopped part of the way, and the same run as its release finished it."""
    shutil.unpack_archive(FIXTURES / f"format-{version}/layouts/{layout}.zip")
    frozen = plainly_opened("finished.zarr")
    assert_has_values(hpcepi.open_run("finished.zarr"), frozen)
    if layout == "looped-outbreak":
        assert "R0 is now counted on the records" in cli("resume", "stopped.zarr", status=2).stderr
        assert "has since been corrected" in cli("resume", "finished.zarr").stdout
    else:
        assert_has_values(hpcepi.resume("stopped.zarr"), frozen)
        assert drawn and 0 not in drawn


def test_a_fit_by_a_method_that_has_been_corrected_opens_but_is_not_built_on():
    shutil.unpack_archive(FIXTURES / "format-3/layouts/line-list.zip")
    assert_has_values(hpcepi.open_run("finished.zarr"), plainly_opened("finished.zarr"))
    before, status = snapshot(Path("stopped.zarr")), run_status("stopped.zarr")
    assert not status["complete"] and not status["damaged"]
    with pytest.raises(hpcepi.InputError, match=r"since been corrected.*Run its command again"):
        hpcepi.resume("stopped.zarr")
    with pytest.raises(hpcepi.InputError, match=r"method has been corrected.*Fit again"):
        outbreak("paw", from_fit="finished.zarr", new_outbreak=True)
    assert snapshot(Path("stopped.zarr")) == before


@pytest.mark.parametrize("name", ["from-fit", "town"])
def test_a_run_needs_neither_the_fit_nor_the_town_that_it_came_from(name):
    shutil.unpack_archive(FIXTURES / f"format-3/{name}.zip")
    shutil.rmtree("town", ignore_errors=True)
    frozen = plainly_opened("finished.zarr")
    assert_has_values(hpcepi.open_run("finished.zarr"), frozen)
    shutil.rmtree("finished.zarr/work/parts")
    shutil.rmtree("finished.zarr/cases")
    with warnings_of():  # of the damage
        assert_has_values(hpcepi.resume("finished.zarr", quiet=True), frozen, exactly=False)


def test_a_town_with_layers_gives_the_outbreaks_that_it_gave():
    shutil.unpack_archive(FIXTURES / "format-3/town.zip")
    frozen = plainly_opened("finished.zarr").sel(scenario=["baseline", "close-schools"])
    options = {"r0": 2, "infectious_period": 5, "layer_weight": {"home": 3}, "samples": 40}
    result = outbreak("town", scenarios={"close-schools": {"scale": 0, "layer": "school"}}, **options)
    assert_has_values(result, frozen[["cases", "cases_change", "risk"]])


@pytest.mark.parametrize(
    ("parameters", "is_corrected"),
    [
        ({"infectious_period": "fixed:2.5"}, True),
        ({"infectious_period": "exponential:mean=2.0"}, True),
        ({"infectious_period": "tabulated:1.0=0.25,2.5=0.75"}, True),
        ({"scenarios": {"early": [{"isolate_after": 1.5}]}}, True),
        ({"infectious_period": "tabulated:1.0=0.25,2.0=0.75"}, False),
        ({"infectious_period": "geometric:mean=2.5"}, False),
        ({"infectious_period": "fixed:2.5", "delay": "exponential:mean=1.0"}, False),
    ],
)
def test_periods_that_were_rounded_down_are_known_for_corrected(parameters, is_corrected):
    attributes = {"format_version": 2, "kind": "outbreak", "parameters": {"delay": "geometric"} | parameters}
    assert bool(correction(attributes | {"software": {"hpcepi": "0.2.0"}})) == is_corrected


@pytest.mark.parametrize(
    ("options", "change", "words"),
    [
        ({"infected": 1}, {"vaccinate": 1, "efficacy": 0.5}, "a named first case"),
        ({"sources": [1]}, {"without": [1, 2]}, "a named first case"),
        ({"sources": [1, 2]}, {"vaccinate": 1}, None),
        ({}, {"isolate": {"lasting": 2}, "close": {"lasting": 2, "within": 3.5}}, "rounded down"),
        ({}, {"isolate": {"lasting": 2}, "close": {"lasting": 2, "within": 3}}, None),
    ],
)
def test_a_run_whose_policies_have_been_corrected_says_so_and_is_not_added_to(options, change, words, monkeypatch):
    asked = {"beta": 0.3, "infectious_period": 2, "scenarios": {"policy": change}, "samples": 8} | options
    assert "corrected" not in outbreak("petersen", **asked, out="today.zarr").attrs
    with monkeypatch.context() as patch:
        patch.setattr(plan, "_software", lambda: {"hpcepi": "0.3.0"})
        outbreak("petersen", **asked, out="run.zarr")
    assert (words or "none") in hpcepi.open_run("run.zarr").attrs.get("corrected", "none")
    assert not run_status("run.zarr")["damaged"]
    with pytest.raises(hpcepi.InputError, match=f"since been corrected.*{words}") if words else nullcontext():
        outbreak("petersen", **asked | {"samples": 16}, out="run.zarr")


@pytest.mark.parametrize(("until", "is_corrected"), [(None, True), (30, False)])
def test_an_endless_confinement_was_counted_wrongly_only_without_an_end(until, is_corrected):
    parameters = {"scenarios": {"policy": [{"isolate": {}}]}, "until": until}
    attributes = {"format_version": 3, "kind": "outbreak", "parameters": parameters, "software": {"hpcepi": "0.3.0"}}
    assert bool(correction(attributes)) == is_corrected
