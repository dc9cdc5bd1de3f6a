import json
import shutil
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
import xarray as xr
from hypothesis import given
from hypothesis import strategies as st
from hypothesis.extra.numpy import array_shapes, arrays
from support import assert_same_bits, sample, snapshot

import hpcepi
from hpcepi.api.status import run_status
from hpcepi.store.encoding import decode_part, encode_part, is_intact


@given(arrays(st.sampled_from(["u1", "u4", "i8", "f8"]), array_shapes(min_dims=0, min_side=0)), st.integers(0))
def test_parts_round_trip_and_notice_any_flipped_bit(array, bit):
    content = bytearray(b"".join(encode_part({"x": array})))
    assert is_intact(bytes(content))
    np.testing.assert_array_equal(decode_part(bytes(content))["x"], array, strict=True)
    content[bit // 8 % len(content)] ^= 1 << bit % 8
    assert not is_intact(bytes(content))


def test_threads_change_no_byte_of_a_part_with_many_frames():
    arrays = {"x": np.random.default_rng(0).integers(1000, size=3_000_000), "y": np.arange(5.0)}
    content = b"".join(encode_part(arrays, threads=3))
    assert content == b"".join(encode_part(arrays))
    np.testing.assert_equal(decode_part(content, threads=3), arrays)


@pytest.mark.slow
def test_plain_xarray_opens_a_run_without_hpcepi_or_warnings():
    Path("g.csv").write_text('from,to\nZoë,東京\n東京,"a,b"\n')
    sample("g.csv", beta=1, out="run.zarr")
    code = """
import sys, xarray
sys.modules["hpcepi"] = None
run = xarray.open_zarr("run.zarr", consolidated=False)
assert run.attrs["complete"] and float(run.mit.sel(source="Zoë", target="a,b")) == 2
assert {"mit", "mit_se", "mict", "mict_se", "mict_sd", "reach", "samples_done"} < set(run.data_vars)
"""
    subprocess.run([sys.executable, "-W", "error", "-c", code], check=True)


def test_a_newer_format_is_refused():
    sample("paw", out="run.zarr")
    document = json.loads(Path("run.zarr/zarr.json").read_text())
    document["attributes"]["format_version"] = 99
    Path("run.zarr/zarr.json").write_text(json.dumps(document))
    for attempt in (hpcepi.open_run, hpcepi.resume, lambda path: sample("paw", out=path)):
        with pytest.raises(hpcepi.InputError, match="format version 99"):
            attempt("run.zarr")


def test_a_run_needs_nothing_outside_itself():
    Path("g.txt").write_text("a b\nb c\n")
    expected = sample("g.txt", out="run.zarr").load()
    assert len(expected.attrs["input"]["sha256"]) == 64
    Path("g.txt").unlink()
    Path("run.zarr").rename("moved.zarr")
    shutil.rmtree("moved.zarr/work/parts")
    shutil.rmtree("moved.zarr/mit")
    assert_same_bits(hpcepi.resume("moved.zarr"), expected)


def test_files_do_not_grow_with_samples():
    for samples in (10, 100_000):
        sample("karate", samples=samples, out=f"{samples}.zarr")
    assert len(snapshot("10.zarr")) == len(snapshot("100000.zarr"))


DAMAGE = {
    "deleted": lambda path: path.unlink(),
    "truncated": lambda path: path.write_bytes(path.read_bytes()[:-5]),
    "flipped": lambda path: path.write_bytes(bytes(byte ^ (i == 5) for i, byte in enumerate(path.read_bytes()))),
}


@pytest.mark.long(but_the_first=4)
@pytest.mark.slow
@pytest.mark.parametrize("harm", DAMAGE)
@pytest.mark.parametrize("key", ["mit/c/1/0", "mict/c/0", "source/c/0", "sample_times/c/0/1/0"])
def test_a_damaged_chunk_is_named_never_read_and_made_again(harm, key):
    expected = sample("lattice:10x15", samples=30, keep_samples=True, out="run.zarr").load()
    DAMAGE[harm](Path("run.zarr", key))
    with pytest.raises(hpcepi.DamagedRunError, match=key):
        hpcepi.open_run("run.zarr").load()
    status = run_status("run.zarr")
    assert (status["complete"], status["damaged"]) == (False, [key])
    with pytest.warns(hpcepi.HpcepiWarning, match=key):
        assert_same_bits(hpcepi.resume("run.zarr"), expected)


@pytest.mark.long(but_the_first=4)
@pytest.mark.slow
@pytest.mark.parametrize("harm", DAMAGE)
@pytest.mark.parametrize("key", ["work/parts/totals.0.0-600", "work/plan", "mit/zarr.json", "zarr.json"])
def test_other_damage_is_repaired(harm, key):
    expected = sample("karate", samples=600, out="run.zarr").load()
    DAMAGE[harm](Path("run.zarr", key))
    assert_same_bits(hpcepi.resume("run.zarr"), expected)
    assert_same_bits(sample("karate", samples=700, out="run.zarr"), sample("karate", samples=700))


def test_plain_xarray_never_reads_damage_as_numbers():
    sample("karate", out="run.zarr")
    DAMAGE["deleted"](Path("run.zarr/mit/c/0/0"))
    DAMAGE["flipped"](Path("run.zarr/mict/c/0"))
    run = xr.open_zarr("run.zarr", consolidated=False)
    assert run.mit.isnull().all()
    with pytest.raises(ValueError, match="checksum"):
        run.mict.load()


def test_another_run_is_never_overwritten_without_force():
    sample("paw", out="run.zarr")
    Path("run.zarr/notes.txt").write_text("mine")
    before = snapshot("run.zarr")
    for network, options, named in [
        ("paw", {"beta": 0.2}, "beta is 0.1"),
        ("paw", {"samples": 5}, "samples"),
        ("karate", {}, "network"),
    ]:
        with pytest.raises(hpcepi.InputError, match=named):
            sample(network, out="run.zarr", **options)
    with pytest.raises(hpcepi.InputError):
        sample("paw", beta=1e-12, out="run.zarr", force=True)
    sample("paw", out="run.zarr")
    assert snapshot("run.zarr") == before
    assert_same_bits(sample("karate", matrix=False, out="run.zarr", force=True), sample("karate", matrix=False))
    assert Path("run.zarr/notes.txt").read_text() == "mine"
    assert not Path("run.zarr/mit").exists()


def test_force_removes_only_a_run():
    xr.Dataset({"mit": ("x", [1.0])}).to_zarr("theirs.zarr", consolidated=False)
    Path("file").write_text("mine")
    before = snapshot(".")
    for out in ("theirs.zarr", "file", "."):
        with pytest.raises(hpcepi.InputError, match="not an hpcepi run"):
            sample("paw", out=out, force=True)
    assert snapshot(".") == before
