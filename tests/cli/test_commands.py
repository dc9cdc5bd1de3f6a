"""The command line: what it prints, what it refuses, and what it loads."""

import csv
import subprocess
import sys
from pathlib import Path

import pytest
from support import assert_same_bits, cli, cli_json, sample, snapshot


def test_the_main_job(networks):
    dublin = networks / "ia-infect-dublin.mtx"
    done = cli("mit", dublin, "--beta", 0.1, "--samples", 1000, "--seed", 1, "-o", "dublin.zarr")
    expected = sample(dublin, beta=0.1, samples=1000, seed=1)
    assert_same_bits("dublin.zarr", expected)
    assert "410 people and 2,765 undirected contacts" in done.stderr
    rows = [line.split() for line in done.stdout.splitlines() if line[0].isdigit()]
    fastest = expected.sortby("mict").isel(source=slice(10))
    assert [row[1] for row in rows] == list(fastest.source.values)
    assert rows[0][2:5] == [f"{fastest.mict.values[0]:.1f}", "±", f"{fastest.mict_se.values[0]:.1f}"]


@pytest.mark.slow
def test_spreaders_who_reach_more_come_first():
    Path("g.txt").write_text("a b\nb c\nx y\nz z\n")
    assert [row["source"] for row in cli_json("mit", "g.txt", "--beta", 1)["top"]] == list("bacxyz")


def test_inspect():
    summary = cli_json("inspect", "two-lattices:3,2")
    assert [summary[key] for key in ("nodes", "edges", "directed", "components", "largest_component")] == [
        13,
        18,
        False,
        1,
        13,
    ]


@pytest.mark.slow
def test_dry_run_writes_nothing():
    estimate = cli_json("mit", "lattice:30x30", "--dry-run", "-o", "run.zarr")["estimate"]
    assert not snapshot(".")
    sample("lattice:30x30", out="run.zarr")
    files = snapshot("run.zarr")
    assert 0.5 < estimate["disk_bytes"] / sum(map(len, files.values())) < 2
    assert 0.5 < estimate["files"] / len(files) < 2


@pytest.mark.slow
def test_labels_stay_text():
    labels = ["=1+1", "<script>", 'a"b', "$(x)", "Zoë", "東京", "[bold]", "a,b", "-3"]
    with open("g.csv", "w", newline="") as file:
        csv.writer(file).writerows([("from", "to"), *((label, "hub") for label in labels)])
    printed = cli("mit", "g.csv", "-o", "run.zarr", "--quiet")
    assert all(label in printed.stdout for label in labels) and not printed.stderr
    cli("export", "run.zarr", "-o", "out.csv")
    rows = list(csv.DictReader(Path("out.csv").read_text().splitlines()))
    assert {row["source"] for row in rows} == {"'=1+1", "hub", *labels[1:]}
    assert [float(row["mict"]) for row in rows] == sample("g.csv").mict.values.tolist()
    assert "--force" in cli("export", "run.zarr", "-o", "out.csv", status=2).stderr
    assert {row["source"] for row in cli_json("mit", "g.csv", "--sources", '"a,b",Zoë')["top"]} == {"a,b", "Zoë"}


@pytest.mark.slow
@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ("mit paw --beta 0 -o run.zarr", "--beta is 0.0"),
        ("mit paw --beta 1.5 -o run.zarr", "--beta is 1.5"),
        ("mit paw --beta nan -o run.zarr", "--beta is nan"),
        ("mit paw --beta 1e-20 -o run.zarr", "can be represented"),
        ("mit paw --samples 0 -o run.zarr", "--samples is 0"),
        ("mit paw --sources 1,9 -o run.zarr", "'9'"),
        ("mit absent.csv -o run.zarr", "absent.csv: There is no such file"),
        ("mit paw -o /dev/null/run.zarr", "cannot be written"),
        ("mit paw -o absent/run.zarr", "cannot be written"),
        ("mit paw -o /proc/run.zarr", "cannot be written"),
        ("status absent.zarr", "does not exist"),
    ],
)
def test_bad_input_gets_one_message_and_leaves_nothing(arguments, message):
    quiet = ["--quiet"] if arguments.startswith("mit") else []
    done = cli(*arguments.split(), *quiet, status=2)
    assert message in done.stderr and len(done.stderr.splitlines()) == 1
    assert not done.stdout and not list(Path().iterdir())


def test_help_and_import_load_nothing_heavy():
    code = """
import sys, hpcepi.cli
sys.argv = ["hpcepi", "mit", "--help"]
try:
    hpcepi.cli.main()
except SystemExit:
    assert not {"numba", "distributed", "xarray"} & set(sys.modules)
"""
    assert "--beta" in subprocess.run([sys.executable, "-c", code], check=True, capture_output=True, text=True).stdout


def test_printing_a_summary_does_not_load_matplotlib():
    code = """
import sys, hpcepi.report.export, hpcepi.report.population
from hpcepi.analyses.registry import ANALYSES
from hpcepi.report.summary import wording_of
assert all(map(wording_of, ANALYSES)) and "matplotlib" not in sys.modules
"""
    subprocess.run([sys.executable, "-c", code], check=True)
