"""Runs of format 2 whose work is laid out in a special way, against the values that were stored with them.

Each fixture holds a run that was stopped part of the way, and the same run as that release finished it.
"""

import shutil

import pytest
import xarray as xr
from stored_runs import FIXTURES

import hpcepi

LAYOUTS = ["stratified", "triangle", "pieces", "looped-outbreak"]


@pytest.fixture(params=LAYOUTS)
def frozen(request):
    shutil.unpack_archive(FIXTURES / f"format-2/layouts/{request.param}.zip")
    return xr.open_zarr("finished.zarr", consolidated=False).load()


def assert_has_values(found, frozen):
    assert found.attrs["complete"] and set(found) == set(frozen)
    for name in frozen:
        xr.testing.assert_equal(found[name].variable, frozen[name].variable)


def test_the_finished_one_opens(frozen):
    assert_has_values(hpcepi.open_run("finished.zarr"), frozen)


def test_the_stopped_one_resumes_from_its_parts(frozen, capsys):
    assert not hpcepi.open_run("stopped.zarr").attrs["complete"]
    assert_has_values(hpcepi.resume("stopped.zarr"), frozen)
    assert "Carrying on" in capsys.readouterr().err
