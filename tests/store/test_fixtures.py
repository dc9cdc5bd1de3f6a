"""Runs that were stored by earlier releases open whole, and can be carried on."""

import shutil

import pytest
import xarray as xr
from stored_runs import RUNS, compute, has_fixture, unpack
from support import assert_same_bits, snapshot

import hpcepi
from hpcepi.analyses.registry import ANALYSES
from hpcepi.api.status import run_status
from hpcepi.store.plan import FORMAT_VERSION

VERSIONS = pytest.mark.parametrize("version", range(1, FORMAT_VERSION + 1))
STORED = [(name, version) for name in RUNS for version in range(1, FORMAT_VERSION + 1) if has_fixture(name, version)]
FINISHED = pytest.mark.parametrize(("name", "version"), [own for own in STORED if own[0] != "mit-unfinished"])

CORRECTED = {("mit-recovery", 1), ("mit-temporal", 2), ("outbreak-temporal", 2)}  # in their models


def assert_as_computed_today(found, name):
    """But that errors of rare events are wider than in format 1."""
    expected = compute(name)[list(found.data_vars)]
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


def plainly_opened(path):
    found = xr.open_zarr(path, consolidated=False).load()
    return found.assign_coords(
        {name: own.astype(object) for name, own in found.coords.items() if own.dtype.kind == "T"}
    )


def test_every_kind_has_a_fixture():
    assert {hpcepi.open_run(unpack(name, FORMAT_VERSION)).attrs["kind"] for name in RUNS} == set(ANALYSES)


@FINISHED
def test_it_opens_whole_and_needs_no_work(name, version):
    path = unpack(name, version)
    before, status = snapshot(path), run_status(path)
    assert status["complete"] and status["verified"] and hpcepi.open_run(path).attrs["format_version"] == version
    xr.testing.assert_equal(hpcepi.resume(path, quiet=True), plainly_opened(path))
    if (name, version) in CORRECTED:
        with pytest.raises(hpcepi.InputError, match="holds a different run"):
            compute(name, out=path)
    else:
        assert_as_computed_today(compute(name, show=None, out=path), name)
    assert snapshot(path) == before


@FINISHED
def test_it_is_made_again_from_its_plan_alone(name, version):
    path = unpack(name, version)
    stored = hpcepi.open_run(path).load()
    for folder in ("work/parts", *stored.data_vars):
        shutil.rmtree(path / folder, ignore_errors=True)
    found = hpcepi.resume(path, quiet=True)
    if (name, version) in CORRECTED:
        means = [own for own in stored if version > 1 or not own.endswith(("_se", "_low", "_high"))]
        xr.testing.assert_equal(found[means], stored[means])
    else:
        assert_as_computed_today(found, name)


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
