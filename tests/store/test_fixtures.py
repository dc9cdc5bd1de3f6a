"""Runs that were stored by earlier releases open whole, and can be carried on."""

import shutil

import pytest
import xarray as xr
from stored_runs import RUNS, compute, has_fixture, unpack
from support import assert_same_bits, snapshot, warnings_of

import hpcepi
from hpcepi.analyses import ANALYSES
from hpcepi.api.status import run_status
from hpcepi.store.plan import FORMAT_VERSION

VERSIONS = pytest.mark.parametrize("version", range(1, FORMAT_VERSION + 1))
STORED = [(name, version) for name in RUNS for version in range(1, FORMAT_VERSION + 1) if has_fixture(name, version)]
FINISHED = pytest.mark.parametrize(("name", "version"), [own for own in STORED if own[0] != "mit-unfinished"])


def assert_as_computed_today(found, name):
    """But for two corrections: errors of rare events are wider, and a paired fraction is one head count."""
    expected = compute(name)[list(found.data_vars)]
    found = found.drop_vars(["time_to_fraction_change", "time_to_fraction_change_se"], errors="ignore")
    for variable in set(expected.attrs.get("few_events", ())) & set(found):
        ends = {"_se": 1} | ({"_rank_low": -1, "_rank_high": 1} if f"{variable}_rank_low" in found else {})
        for end, sign in ends.items():
            assert not (sign * (expected[variable + end] - found[variable + end]) < -1e-12).any()
            found = found.drop_vars(variable + end)
    expected = expected[list(found.data_vars)]
    if found.attrs["kind"] in ("mit", "outbreak", "vaccinate", "testing"):
        xr.testing.assert_equal(found, expected)
    else:
        xr.testing.assert_allclose(found, expected, rtol=1e-7, atol=1e-10)


def test_every_kind_has_a_fixture():
    assert {hpcepi.open_run(unpack(name, FORMAT_VERSION)).attrs["kind"] for name in RUNS} == set(ANALYSES)


@FINISHED
def test_it_opens_whole_and_needs_no_work(name, version):
    path = unpack(name, version)
    before, status = snapshot(path), run_status(path)
    assert status["complete"] and status["verified"] and hpcepi.open_run(path).attrs["format_version"] == version
    assert_as_computed_today(hpcepi.open_run(path), name)
    assert set(xr.open_zarr(path, consolidated=False).data_vars) == set(hpcepi.open_run(path).data_vars)
    compute(name, out=path)
    assert snapshot(path) == before


@FINISHED
def test_it_is_made_again_from_its_plan_alone(name, version):
    path = unpack(name, version)
    for folder in ("work/parts", *hpcepi.open_run(path).data_vars):
        shutil.rmtree(path / folder, ignore_errors=True)
    assert_as_computed_today(hpcepi.resume(path, quiet=True), name)


@VERSIONS
def test_it_is_extended(version):
    found = compute("mit", samples=50, out=unpack("mit", version))
    assert_same_bits(found, compute("mit", samples=50))
    assert found.attrs["format_version"] == FORMAT_VERSION


@VERSIONS
def test_an_unfinished_one_is_finished(capsys, version):
    path = unpack("mit-unfinished", version)
    assert (hpcepi.open_run(path).samples_done == 256).all()
    assert_same_bits(hpcepi.resume(path), compute("mit-unfinished"))
    assert "Carrying on" in capsys.readouterr().err


def test_a_paired_fraction_keeps_the_head_counts_that_it_was_made_with():
    path = unpack("mit-recovery")
    stored = hpcepi.open_run(path).time_to_fraction_change.load()
    shutil.rmtree(path / "work/parts")
    with warnings_of() as said:
        xr.testing.assert_equal(compute("mit-recovery", out=path).time_to_fraction_change, stored)
    assert "different head counts" in said[0]
