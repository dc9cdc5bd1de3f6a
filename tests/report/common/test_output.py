"""Output that cannot be written whole is not written at all, and the caller's process is left as it was."""

import os
import shutil
import signal
import stat
import subprocess
import sys
from pathlib import Path

import networkx as nx
import pandas as pd
import pytest
from support import COMMAND, ENDLESS, background, cli, need_mounts, rank, sample, tasks_done, wait_for

import hpcepi


@pytest.mark.long(but_the_first=1)
@pytest.mark.slow
@pytest.mark.parametrize("ending", ["nc", "csv", "xlsx", "parquet", "graphml"])
def test_a_full_disk(ending):
    need_mounts()
    sample("lattice:12x12", samples=9, out="run.zarr")
    Path("small").mkdir()
    script = 'mount -t tmpfs -o size=16k none small && "$@"; status=$?; ls -A small; exit $status'
    table = ("--table", "pairs") * (ending not in ("nc", "graphml"))
    prefix = ["unshare", "--mount", "bash", "-c", script, "-"]
    done = cli("export", "run.zarr", *table, "-o", f"small/out.{ending}", prefix=prefix, status=2)
    assert done.stderr.count("\n") == 1 and "No space left" in done.stderr and done.stdout == ""


@pytest.mark.long(but_the_first=1)
@pytest.mark.slow
@pytest.mark.parametrize("command", ["export", "status", "resume"])
def test_a_full_standard_output(command):
    sample("paw", out="run.zarr")
    with open("/dev/full", "w") as full:
        done = subprocess.run([*COMMAND, command, "run.zarr"], stdout=full, stderr=subprocess.PIPE, text=True)
    assert done.returncode == 1 and done.stderr.endswith("The output cannot be written: No space left on device.\n")


@pytest.mark.long(but_the_first=1)
@pytest.mark.slow
@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGTERM, signal.SIGKILL])
def test_a_stopped_export_leaves_no_rows_for_others_to_read(number):
    sample("lattice:35x35", samples=2, out="run.zarr")
    Path("shared").mkdir()
    with background("export", "run.zarr", "--table", "pairs", "-o", "shared/out.csv") as process:
        wait_for(lambda: any(path.stat().st_size for path in Path("shared").glob("*/out.csv")))
        process.send_signal(number)
        status = process.wait(60)
    left = [stat.S_IMODE(path.stat().st_mode) for path in Path("shared").iterdir()]
    assert (status, left) == ((-9, [0o700]) if number == signal.SIGKILL else (75, []))


@pytest.mark.parametrize(("write", "name"), [(hpcepi.export, "out.csv"), (hpcepi.write_report, "out.html")])
def test_a_new_file_has_the_usual_mode_and_a_replaced_one_keeps_its_own(write, name):
    result = rank("paw", "degree")
    Path("usual").touch()
    write(result, out=name)
    assert os.stat(name).st_mode == os.stat("usual").st_mode
    os.chmod(name, 0o600)
    write(result, out=name, force=True)
    assert stat.S_IMODE(os.stat(name).st_mode) == 0o600


@pytest.mark.parametrize(
    ("text", "name", "message"),
    [("a\x01b", "out.graphml", "control character"), ("a" * 40_000, "out.xlsx", "32,767")],
    ids=["graphml", "xlsx"],
)
def test_text_that_a_format_cannot_hold(text, name, message):
    graph = nx.path_graph(2)
    graph.nodes[0]["note"] = text
    for result in rank(graph, "degree", show="note"), rank(nx.path_graph(["x", text]), "degree"):
        with pytest.raises(hpcepi.InputError, match=message):
            hpcepi.export(result, out=name)
    assert not list(Path().iterdir())


def test_a_long_list_of_options_is_whole_in_a_workbook():
    people = [f"{i}{'x' * 500}" for i in range(100)]
    hpcepi.export(
        sample(nx.path_graph(people), infected=people, matrix=False, samples=2).isel(source=[]), out="out.xlsx"
    )
    about = pd.read_excel("out.xlsx", "about").set_index("name").iloc[:, 0]
    assert all(person in "".join(about["parameters"]) for person in people)


@pytest.mark.slow
def test_status_fails_on_a_damaged_run():
    sample("paw", out="run.zarr")
    cli("status", "run.zarr")
    Path("run.zarr/mict/c/0").write_bytes(b"spoilt")
    assert "mict" in cli("status", "run.zarr", status=1).stdout


@pytest.mark.slow
@pytest.mark.parametrize(
    "line", ["mit", "rank --by mict", "outbreak --beta 0.2 --infectious-period 3", "mit --without 0"]
)
def test_an_error_that_is_not_known(line):
    printed = cli(*line.split(), "karate", "--stratify", "--samples", 32, "-o", "run.zarr").stdout
    hpcepi.write_report("run.zarr", out="page.html")
    assert "± ?" in printed and "nan" not in printed and "± nan" not in Path("page.html").read_text("utf-8")


@pytest.mark.long(but_the_first=1)
@pytest.mark.slow
@pytest.mark.parametrize("cluster", ["threads", "local"])
def test_a_folder_that_is_deleted_while_it_runs(cluster):
    with background(*ENDLESS, "--cluster", cluster, "--workers", 2) as process:
        wait_for(lambda: tasks_done("run.zarr") > 1)
        Path("run.zarr").rename("gone")
        shutil.rmtree("gone", ignore_errors=True)
        assert process.wait(120) == 1
    said = process.log.read_text()
    assert "Traceback" not in said and said.endswith("was deleted or moved while the run was under way.\n"), said


@pytest.mark.slow
def test_the_process_is_left_alone():
    """The libraries come first, since some add filters of their own as they load."""
    script = """
import warnings, matplotlib, numba, scipy.special, scipy.stats, xarray, zarr
def settings():
    return warnings.formatwarning, warnings.showwarning, list(warnings.filters), dict(dict.items(matplotlib.rcParams))
before = settings()
import hpcepi
hpcepi.write_report(hpcepi.infection_times("karate", out="run.zarr"), out="page.html", figures="svg")
assert settings() == before
"""
    subprocess.run([sys.executable, "-c", script], check=True)
