"""Runs that were stopped part of the way, in any format that has such fixtures, are finished with the same bits."""

import shutil

import pytest
import xarray as xr
from stored_runs import FIXTURES, STOPPED_RUNS, compute, twice_as_long, unpack
from support import outbreak, warnings_of

import hpcepi
from hpcepi.runtime.job import Job
from hpcepi.store.plan import FORMAT_VERSION
from hpcepi.store.runs import DiskRun

STOPPED = [(name, version) for name in STOPPED_RUNS for version in range(3, FORMAT_VERSION + 1)]
OTHER_BOUND = ("scaled-windows", 3)  # It bounded its scales by their product, and so drew other attempts.


def assert_has_variables_of(result, expected):
    assert result.attrs["complete"]
    for name in expected:
        xr.testing.assert_equal(result[name].variable, expected[name].variable)


@pytest.mark.parametrize(("name", "version"), STOPPED)
def test_it_is_finished_as_its_version_finished_it_and_as_a_fresh_run_is(name, version, drawn):
    shutil.unpack_archive(FIXTURES / f"format-{version}/stopped/{name}.zip")
    shutil.copytree("stopped.zarr", "asked-again.zarr")
    frozen = xr.open_zarr("finished.zarr", consolidated=False).load()
    with warnings_of():  # that the fits are weak
        assert_has_variables_of(hpcepi.resume("stopped.zarr", quiet=True), frozen)
        if (name, version) != ("recorded-days", 3):  # whose totals were laid out otherwise
            assert 0 not in drawn
        assert_has_variables_of(compute(name, out="asked-again.zarr", **twice_as_long(name)), frozen)
        if (name, version) != OTHER_BOUND:
            assert_has_variables_of(compute(name, **twice_as_long(name)), frozen)
    assert hpcepi.open_run("stopped.zarr").attrs["format_version"] == FORMAT_VERSION


def test_a_varied_run_of_version_0_3_is_extended_to_equal_a_fresh_one(drawn):
    extended = compute("outbreak-varied", samples=90, out=unpack("outbreak-varied", 3))
    assert sorted(drawn) == list(range(40, 90))
    assert_has_variables_of(extended, compute("outbreak-varied", samples=90))


def test_an_option_that_was_added_after_a_run_was_stored_matters_only_if_it_is_given(monkeypatch):
    asked = {"beta": 0.3, "infectious_period": 2, "out": "run.zarr"}
    start = Job.__init__

    def without_the_option(job, plan):
        plan.parameters.pop("stratify", None)
        start(job, plan)

    with monkeypatch.context() as patch:
        patch.setattr(Job, "__init__", without_the_option)
        outbreak("petersen", samples=32, **asked)
    assert "stratify" not in DiskRun("run.zarr").plan().parameters
    with pytest.raises(hpcepi.InputError, match="stratify is None there and True here"):
        outbreak("petersen", samples=64, stratify=True, **asked)
    assert outbreak("petersen", samples=64, **asked).samples_done.min() == 64


def test_a_run_of_version_0_3_is_extended_with_the_keys_that_give_its_meaning_today(drawn):
    def run(second_isolation, **options):
        scenarios = {"baseline": {"isolate": {"chance": 0.5, "lasting": 7}}, "better": second_isolation}
        return outbreak("petersen", beta=0.4, infectious_period=3, until=20, scenarios=scenarios, samples=60, **options)

    stored = unpack("restated-baseline", 3)  # 20 samples, made without `replace` and `lasting`
    better = {"isolate": {"chance": 0.9, "lasting": "forever"}}
    with pytest.raises(hpcepi.InputError, match=r"'chance': 0\.9.* there and .*'lasting': 'forever'"):
        run(better | {"replace": True}, out=stored)
    with pytest.raises(hpcepi.InputError, match="different run"):
        run({"isolate": {"chance": 0.9}, "replace": False}, out=stored)  # which now lasts until recovery
    extended = run(better | {"replace": False}, out=stored)
    assert min(drawn) == 20
    assert_has_variables_of(extended, run(better | {"replace": False}))
