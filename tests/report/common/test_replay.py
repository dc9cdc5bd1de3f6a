"""A printed command gives the same bits, or the page says why there is none."""

import re
import shlex
from pathlib import Path

import networkx as nx
import numpy as np
import pandas as pd
import pytest
import typer
from scipy import stats
from support import assert_same_bits, sample, snapshot
from typer.testing import CliRunner

import hpcepi
from hpcepi.cli.commands import make_app
from hpcepi.report.common.replay import replay_text


def run(*words):
    done = CliRunner().invoke(make_app(), list(map(str, words)), catch_exceptions=False)
    assert done.exit_code == 0, done.output


def assert_replays(result):
    run(*shlex.split(replay_text(result.attrs))[1:], "--force")
    assert_same_bits("replay.zarr", result)


@pytest.fixture
def log():
    Path("log.csv").write_text("t,i,j,w\n1,a,b,5\n2,b,c,1\n3,c,d,9\n4,x,y,2\n99,a,d,50\n")
    Path("people.csv").write_text("id,susceptibility\na,2\nb,0.5\n")
    return "log.csv"


def test_a_network_that_was_read_beforehand(log):
    network = hpcepi.read_network(Path(log), weight="w", weight_scale=np.float64(0.5), end=50, directed=False)
    assert_replays(sample(network, flatten=True))
    assert_replays(sample(network, temporal=True, beta=0.1, people="people.csv", largest_component=True))
    assert_replays(hpcepi.arrival_times(network, quiet=True))


@pytest.mark.slow
def test_people_and_numbers_in_any_container():
    for people in nx.path_graph(3).nodes, iter([0, 1]), {1: "a"}.keys(), np.array([4, 5]), 7:
        assert_replays(sample("karate", sources=people, fractions=(share for share in (0.5, 1)), matrix=0))


def test_distributions_replay_without_their_files():
    Path("delays.csv").write_text("1,0.25\n2,0.75\n")
    results = [sample("paw", delay=delay) for delay in ("tabulated:delays.csv", "gamma:mean=5,sd=7")]
    Path("delays.csv").unlink()
    for result in results:
        assert_replays(result)


@pytest.mark.slow
def test_where_no_command_can_the_page_says_why(log):
    cut = hpcepi.read_network(log, flatten=True, unweighted=True, largest_component=True)
    cases = {
        "not come from a file": sample(nx.path_graph(3), out="run.zarr"),
        "roster did not": sample(
            log, flatten=True, weight="w", people=pd.DataFrame({"id": ["a"], "susceptibility": [2]})
        ),
        "SciPy": sample("paw", delay=stats.gamma(3)),
        "second step": sample(cut, people="people.csv"),
        "without weights": hpcepi.arrival_times(cut, quiet=True),
    }
    for reason, result in cases.items():
        assert re.match(f"No command replays this run, since .*{reason}", replay_text(result.attrs))
    hpcepi.write_report("run.zarr", out="report.html")
    assert "No command replays" in Path("report.html").read_text()


@pytest.mark.long(but_the_first=3)
@pytest.mark.slow
@pytest.mark.parametrize(
    "command",
    [
        "mit paw",
        "exact paw",
        "rank paw",
        "rank paw --by idec",
        "rank paw --by kemeny_regularised,alpha",
        "walk paw",
        "arrival paw",
        "testing paw --runs 2 --days 2",
        "sis paw",
    ],
)
def test_spelling_out_a_default_is_the_same_run(command):
    words = [*command.split(), "-o", "run.zarr"]
    run(*words)
    before, accepted = snapshot("run.zarr"), 0
    for flag in typer.main.get_command(make_app()).commands[words[0]].params:
        default = re.search(r"\[default: (\S+)\]", getattr(flag, "help", None) or "")
        if default and flag.opts[0] not in words:
            try:
                run(*words, flag.opts[0], default[1])
                accepted += 1
            except hpcepi.InputError as error:
                assert "different run" not in str(error)
    assert snapshot("run.zarr") == before and accepted > 2
