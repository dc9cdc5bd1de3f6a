"""No result takes another's numbers, no file of the user's is removed, and all metadata is repaired."""

import errno
import json
import shutil
import signal
import sys
import time
from contextlib import nullcontext
from pathlib import Path

import numpy as np
import pytest
import xarray as xr
from stored_runs import RUNS, compute
from support import (
    ENDLESS,
    assert_same_bits,
    background,
    cli,
    need_mounts,
    sample,
    snapshot,
    tasks_done,
    wait_for,
    warnings_of,
)

import hpcepi
from hpcepi.api.status import run_status
from hpcepi.model.tables import ticks
from hpcepi.store import datasets, objects


def test_a_loop_over_one_output_keeps_each_result():
    results = {beta: sample("karate", beta=beta, out="run.zarr", force=True) for beta in (0.1, 0.2, 0.3)}
    for beta, result in results.items():
        assert_same_bits(result, sample("karate", beta=beta))


@pytest.mark.parametrize("change", [{"beta": 0.5, "force": True}, {"samples": 2000}], ids=["replaced", "extended"])
def test_a_result_that_is_still_on_disk_raises(monkeypatch, change):
    monkeypatch.setattr(datasets, "KEPT_BYTES", 5000)
    returned, opened = sample("karate", out="run.zarr"), hpcepi.open_run("run.zarr")
    Path("run.zarr/work/plan").unlink()
    with warnings_of():
        hpcepi.resume("run.zarr", quiet=True)  # a repair is no change
    np.testing.assert_array_equal(opened.mit, sample("karate").mit)
    sample("karate", out="run.zarr", **change)
    np.testing.assert_array_equal(returned.mict, sample("karate").mict)
    for array in returned.mit, opened.mict:
        with pytest.raises(hpcepi.HpcepiError, match="replaced, extended"):
            array.load()


@pytest.mark.slow
@pytest.mark.parametrize("plan_is_lost", [False, True])
@pytest.mark.parametrize("kind", ["mit-recovery", "rank-edges", "walk"])
def test_force_removes_the_run_and_nothing_else(kind, plan_is_lost):
    variable = next(iter(compute(kind, out="run.zarr")))
    xr.Dataset({"mine": ("x", [1.0])}).to_zarr("theirs.zarr", consolidated=False)
    shutil.copytree("theirs.zarr/mine", "run.zarr/mine")
    for name in ("code/c/main.c", "plots/c", "broken/zarr.json", f"{variable}/notes.txt"):
        Path("run.zarr", name).parent.mkdir(parents=True, exist_ok=True)
        Path("run.zarr", name).write_text("mine")
    theirs = {
        path: content for path, content in snapshot("run.zarr").items() if content == b"mine" or "mine" in path.parts
    }
    if plan_is_lost:
        shutil.rmtree("run.zarr/work")
    assert_same_bits(sample("paw", out="run.zarr", force=True), sample("paw", out="clean.zarr"))
    clean = {Path("run.zarr", *path.parts[1:]) for path in snapshot("clean.zarr")}
    assert {path: content for path, content in snapshot("run.zarr").items() if path not in clean} == theirs


def test_force_does_not_write_over_a_folder_that_has_a_variables_name():
    sample("paw", out="run.zarr")
    Path("run.zarr/curve/c").mkdir(parents=True)
    before = snapshot("run.zarr")
    with pytest.raises(hpcepi.InputError, match="curve is no part of the run"):
        sample("paw", curve=5, out="run.zarr", force=True)
    assert snapshot("run.zarr") == before


@pytest.mark.slow
def test_after_a_stop_the_advice_keeps_the_finished_work():
    with background(*ENDLESS, "--force") as process:
        wait_for(lambda: tasks_done("run.zarr") > 2)
        process.terminate()
        process.wait(30)
    assert "`hpcepi resume run.zarr`" in process.log.read_text() and "same command" not in process.log.read_text()


EDITS = {
    "emptied": lambda text: "",
    "a list": lambda text: "[]",
    "node_type": lambda text: text.replace('"array"', '"x"').replace('"group"', '"array"').replace('"x"', '"group"'),
    "zarr_format": lambda text: text.replace('"zarr_format": 3', '"zarr_format": 2'),
    "endian": lambda text: text.replace("little", "big"),
    "scaled": lambda text: text.replace('"long_name"', '"scale_factor": 2, "long_name"'),
    "beta": lambda text: text.replace('"beta": 0.1', '"beta": 0.2'),
}


@pytest.mark.slow
@pytest.mark.parametrize(
    ("key", "edit"),
    [
        *((key, edit) for key in ("", "work/", "mit/", "source/") for edit in list(EDITS)[:4]),
        ("mit/", "endian"),
        ("mit/", "scaled"),
        ("", "beta"),
    ],
)
def test_all_metadata_is_checked_and_repaired(key, edit):
    expected, path = sample("paw", out="run.zarr"), Path(f"run.zarr/{key}zarr.json")
    sound = path.read_text()
    path.write_text(EDITS[edit](sound))
    shutil.copytree("run.zarr", "forced.zarr")
    assert run_status("run.zarr", verify=True)["damaged"] == [f"{key}zarr.json"]
    if key != "work/":
        with pytest.raises(hpcepi.DamagedRunError, match=f"{key}zarr.json"):
            hpcepi.open_run("run.zarr")
    with warnings_of():
        assert_same_bits(hpcepi.resume("run.zarr", quiet=True), expected)
    assert path.read_text() == sound and not run_status("run.zarr")["damaged"]
    assert_same_bits(sample("paw", out="forced.zarr", force=True), expected)


def test_metadata_that_is_only_spelt_differently_is_left_alone():
    sample("paw", out="run.zarr")
    for path in Path("run.zarr").rglob("zarr.json"):
        document = json.loads(path.read_text())
        document.pop("storage_transformers", None)
        document["attributes"]["note"] = "mine"
        path.write_text(json.dumps(document, sort_keys=True))
    assert not run_status("run.zarr")["damaged"]


@pytest.mark.slow
@pytest.mark.parametrize("kind", RUNS)
def test_a_run_without_its_work_folder_opens(kind):
    expected = compute(kind, out="run.zarr")
    shutil.rmtree("run.zarr/work")
    assert_same_bits("run.zarr", expected)
    assert run_status("run.zarr", verify=True)["complete"]
    hpcepi.write_report("run.zarr", out="report.html")
    assert "no figures" in Path("report.html").read_text()


@pytest.mark.slow
def test_commands_on_a_run_without_its_work_folder():
    printed = cli("mit", "paw", "-o", "run.zarr").stdout
    shutil.rmtree("run.zarr/work")
    assert cli("resume", "run.zarr").stdout == printed and "Complete" in cli("status", "run.zarr").stdout
    assert cli("export", "run.zarr").stdout.startswith("source,")
    assert "--force" in cli("mit", "paw", "--samples", 2000, "-o", "run.zarr", status=1).stderr


@pytest.mark.slow
def test_a_finished_read_only_run_prints():
    need_mounts()
    command = "mit", "paw", "-o", "run.zarr"
    printed = cli(*command).stdout
    prefix = ["unshare", "--mount", "bash", "-ec", 'mount --bind -o ro run.zarr run.zarr; exec "$@"', "-"]
    assert cli(*command, prefix=prefix).stdout == cli("resume", "run.zarr", prefix=prefix).stdout == printed
    assert "cannot be written" in cli(*command, "--samples", 2000, prefix=prefix, status=2).stderr
    Path("run.zarr/mit/c/0/0").unlink()
    assert "mit/c/0/0" in cli(*command, prefix=prefix, status=1).stderr


@pytest.mark.long(but_the_first=1)
@pytest.mark.slow
@pytest.mark.parametrize(("number", "ends"), [(signal.SIGTERM, True), (signal.SIGUSR1, True), (signal.SIGINT, False)])
def test_a_sweep_that_swallows_the_stop_starts_nothing_more(number, ends):
    Path("sweep.py").write_text("""
import hpcepi
for samples, out in (10**7, "run.zarr"), (10, "later.zarr"):
    try:
        hpcepi.infection_times("lattice:15x20", samples=samples, out=out)
    except Exception as error:
        print(type(error).__name__)
""")
    with background("sweep.py", command=[sys.executable]) as process:
        wait_for(lambda: tasks_done("run.zarr") > 2)
        process.send_signal(number)
        process.wait(60)
    assert process.log.read_text().count("StoppedError") == 1 + ends and Path("later.zarr").exists() != ends


def test_a_run_with_a_coarser_tick_is_not_extended(monkeypatch):
    options = {"delay": "exponential:mean=5", "out": "run.zarr"}
    with monkeypatch.context() as patch:
        patch.setattr(ticks, "CHOSEN_BIAS", 0.0019)
        sample("complete:100", samples=30, **options)
    monkeypatch.setattr(ticks, "CHOSEN_BIAS", 0.0001)
    with pytest.raises(hpcepi.InputError, match="tick is"):
        sample("complete:100", samples=60, **options)


@pytest.mark.parametrize("failing", [None, "mit/c/0/0", "mit_se/c/2/0"])
def test_a_block_is_final_only_once_all_its_chunks_are_written(failing, monkeypatch):
    put, written = objects.DiskStore.put, []

    def slowly(store, key, *given, **options):
        time.sleep(0.05 * key.startswith("mit"))
        if key == failing:
            raise OSError(errno.ENOSPC, "No space left on device")
        put(store, key, *given, **options)
        written.append(key)

    monkeypatch.setattr(objects.DiskStore, "put", slowly)
    with pytest.raises(hpcepi.HpcepiError, match="disk is full") if failing else nullcontext():
        sample("lattice:15x20", samples=128, workers=2, out="run.zarr")
    order = [key.partition(".")[0] for key in written if key.startswith(("mit/c", "mit_se/c", "work/parts/final"))]
    assert "work/parts/final" not in order if failing else order.index("work/parts/final") == 6
