"""The examples of docs/development.md need nothing but what they show."""

import math
import os
import pickle
import re
import shutil
import subprocess
import sys
from importlib import import_module
from pathlib import Path

import networkx as nx
import pytest
from scipy import stats
from stored_runs import CONTACTS, RUNS, unpack
from support import REPOSITORY, assert_same_bits, outbreak, request, sample
from typer.testing import CliRunner

import hpcepi
from hpcepi.analyses import registry
from hpcepi.analyses.fit.observations import registry as observations
from hpcepi.analyses.fit.posterior import checksum_of
from hpcepi.analyses.fit.sequential import MOST_EXCESS
from hpcepi.analyses.infection_times import OBSERVABLES, InfectionJob
from hpcepi.analyses.outbreak import OutbreakJob
from hpcepi.api import analyses as api
from hpcepi.cli.commands import make_app
from hpcepi.engines import choose
from hpcepi.engines.by_source.paths.cuda.sampling import GpuSampling
from hpcepi.engines.by_source.paths.engine import Bounds, Elimination
from hpcepi.estimates.measurement import Measurement
from hpcepi.store.runs import DiskRun

GUIDE = (REPOSITORY / "docs/development.md").read_text()


def examples_under(heading, language="py"):
    section = GUIDE.split(f"\n## {heading}\n")[1].split("\n## ")[0]
    return re.findall(rf"```{language}\n(.*?)```", section, re.DOTALL)


(OBSERVABLE,) = examples_under("Adding an observable")
(OBSERVATION,) = examples_under("Adding a kind of observation")
(CONTINUING,) = examples_under("The engine of events")
(ENGINE,) = examples_under("Adding an engine")
ANALYSIS, JOINING = examples_under("Adding an analysis")
PARAMETER_EDITS, RULE_EDITS = (examples_under(f"Adding a {thing}", "diff") for thing in ("parameter", "rule"))


@pytest.fixture
def module(tmp_path, monkeypatch):
    monkeypatch.syspath_prepend(tmp_path)
    yield lambda name, code: Path(f"{name}.py").write_text(code) and import_module(name)
    for name in ("alone", "tiny", "crowded", "serosurvey"):
        sys.modules.pop(name, None)


def test_a_new_observable(module, monkeypatch):
    def refusals():
        measurement = Measurement(
            InfectionJob.study_of(request("lattice:50x50", matrix=False)), InfectionJob.observables
        )
        return Bounds(measurement).refusals(), GpuSampling(Elimination(measurement)).refusals()

    assert refusals() == ([], [])
    monkeypatch.setattr(InfectionJob, "observables", [module("alone", OBSERVABLE).Alone, *OBSERVABLES])
    assert refusals() == (["p_alone"], ["p_alone"])
    result = sample("path:3", beta=0.5, infectious_period=1, samples=40_000, out="run.zarr")
    assert result.p_alone.values == pytest.approx([0.5, 0.25, 0.5], abs=0.01)


def test_a_new_kind_of_observation(module, monkeypatch):
    """The hub of a star infects 12 of its 40 leaves in its one step, so β's posterior is Beta(13, 29)."""
    monkeypatch.setattr(
        observations, "OBSERVATIONS", [*observations.OBSERVATIONS, module("serosurvey", OBSERVATION).Serosurvey]
    )
    model = {"infected": 0, "infectious_period": 1, "vary": "beta=uniform:low=0,high=1", "quiet": True}
    fit = hpcepi.fit_outbreak(nx.star_graph(40), observed={"seropositive": [13]}, out="fit.zarr", **model)
    exact = stats.beta(13, 29)
    allowed = math.sqrt(MOST_EXCESS) * exact.std()  # the most that a fit's tolerance may shift its mean by
    assert fit.beta.mean().item() == pytest.approx(exact.mean(), abs=allowed)
    assert fit.beta.std().item() == pytest.approx(exact.std(), rel=0.1)
    hpcepi.write_report("fit.zarr", out="fit.html")
    assert "13 seropositive people" in Path("fit.html").read_text()


def test_continuing_a_state():
    """With a β of 1, an outbreak goes one step along a path at a time, until it is stopped after step 8."""
    outbreak("path:20", beta=1, infected=[1], importation=1e-12, until=8, samples=1, out="run.zarr")
    names = {"study": OutbreakJob.study_of(DiskRun("run.zarr").plan()), "scenario": 0}
    exec(CONTINUING, names)
    assert len(names["state"].log.cases) == 6 and names["sizes"] == [9] * 1000


def test_a_new_engine(module, monkeypatch):
    asked = {"samples": 40, "infectious_period": 9, "until": 20, "fractions": [0.5], "curve": 5}
    expected = sample("lattice:2x3", matrix=False, **asked)
    monkeypatch.setattr(choose, "ENGINES", [module("tiny", ENGINE).Tiny, *choose.ENGINES])
    assert_same_bits(sample("lattice:2x3", matrix=False, out="taken.zarr", **asked), expected)
    sample("lattice:2x3", out="refused.zarr", **asked)
    assert [DiskRun(run).plan().layout["engine"] for run in ("taken.zarr", "refused.zarr")] == ["Tiny", "Elimination"]


def test_a_new_analysis(module, monkeypatch):
    monkeypatch.setitem(registry.ANALYSES, "crowded", None)
    names = vars(registry) | vars(api) | vars(module("crowded", ANALYSIS))
    exec(JOINING, names)
    result = names["crowded_people"]("karate", least=5, quiet=True)
    assert result.crowded.values.tolist() == [degree >= 5 for _, degree in nx.karate_club_graph().degree(weight=None)]
    for command, printed in {
        "crowded karate --least 5 -o run.zarr": "many contacts",
        "status run.zarr": "Complete",
        "resume run.zarr": "many contacts",
        "export run.zarr": "0,1.0",
        "report run.zarr -o page.html": "",
        "submit --print -- crowded karate -o run.zarr": "#SBATCH",
    }.items():
        assert printed in CliRunner().invoke(make_app(), command.split(), catch_exceptions=False).output
    assert "hpcepi crowded karate --least 5" in Path("page.html").read_text()
    assert hpcepi.open_run("run.zarr").equals(result)


# The examples of a parameter and of a rule edit the kernel, so they share one copy of the package and one process.

IN_THE_COPY = """
import pickle, sys
import hpcepi
from hpcepi.analyses.fit.observations import registry as observations
from hpcepi.analyses.fit.posterior import checksum_of
from hpcepi.report.common.assumptions import assumptions

def outcome(options):
    try:
        result = hpcepi.simulate_outbreaks(quiet=True, workers=1, **options).load()
    except hpcepi.InputError as refusal:
        return str(refusal)
    return result.drop_encoding().assign_attrs(memo=str(assumptions(result.attrs)))

outcomes = {name: outcome(options) for name, options in pickle.load(sys.stdin.buffer).items()}
hpcepi.resume("damaged.zarr", quiet=True, workers=1)
pickle.dump(outcomes | {"checksum": checksum_of(hpcepi.open_run("fit.zarr"))}, sys.stdout.buffer)
"""
STAR = {"network": "star:11", "beta": 0.2, "infectious_period": 5, "infected": [1], "samples": 4000}
REINFECTING = {"network": "path:2", "beta": 1e-12, "infectious_period": 1, "immunity": 0, "importation": 0.5}
REINFECTING |= {"until": 200, "samples": 2000}
MASKS = {
    "always": {"mask": 0.5},
    "late": {"mask": 0.5, "start": 3},
    "some": {"mask": 1, "coverage": 0.25},
    "others": {"mask": 1, "among": "2"},
}
EVERY_RULE = {"network": CONTACTS, "unweighted": True} | RUNS["outbreak-events"][1] | {"samples": 100}
EVERY_RULE["scenarios"] = EVERY_RULE["scenarios"] | {
    "late": [
        {"scale": 1.5, "involving": "a", "coverage": 0.5},
        {"vaccinate": "b", "efficacy": 0.5, "start": 1},
        {"vaccinate": "c", "efficacy": 0.5, "start": 2},
        {"without": "d", "isolate_after": 1.5, "end": 4},
        {"isolate": {"chance": 0.3}},
        {"isolate": {"chance": 0.3, "delay": 1}},
    ]
}
EVERY_RULE["vary"] = dict.fromkeys(["tracing.trace.chance", "screening.test.catching"], "uniform:low=0,high=1")


def apply_edit(edit, root):
    """Apply a block of the guide to the file that its first line names. Each hunk must match exactly once."""
    name, hunks = edit.removeprefix("+++ ").split("\n", 1)
    path = root / name
    text = path.read_text() if path.exists() else ""
    for hunk in hunks.split("@@\n"):
        lines = hunk.splitlines(keepends=True)
        before, after = ("".join(line[1:] for line in lines if line[0] != sign) for sign in "+-")
        assert text.count(before) == 1, hunk
        text = text.replace(before, after)
    path.write_text(text)


@pytest.fixture(scope="module")
def extended(tmp_path_factory):
    """Return what the package gives once it has both the parameter and the rule, and the folder of its runs."""
    root = tmp_path_factory.mktemp("extended")
    shutil.copytree(REPOSITORY / "hpcepi", root / "hpcepi")
    for edit in *PARAMETER_EDITS, *RULE_EDITS:
        apply_edit(edit, root)
    unpack("fit", 3, root / "fit.zarr")
    outbreak(**EVERY_RULE | {"samples": 30, "out": root / "short.zarr"})
    outbreak(**EVERY_RULE, out=root / "damaged.zarr")
    for lost in "cases/c", "work/parts":
        shutil.rmtree(root / "damaged.zarr" / lost)
    requests = {
        "fresh": EVERY_RULE,
        "extended": EVERY_RULE | {"out": "short.zarr"},
        "lifelong": REINFECTING | {"lifelong_immunity": 0.25},
        "lifelong varies": REINFECTING | {"vary": {"lifelong_immunity": "tabulated:0.25=0.5,1=0.5"}},
        "lifelong alone": STAR | {"lifelong_immunity": 0.25},
        "masks": STAR | {"scenarios": MASKS},
        "mask varies": STAR | {"scenarios": MASKS, "vary": {"always.mask": "tabulated:0.2=0.5,1=0.5"}},
    }
    process = subprocess.run(
        [sys.executable, "-c", IN_THE_COPY],
        input=pickle.dumps(requests),
        stdout=subprocess.PIPE,
        cwd=root,
        env=os.environ | {"PYTHONPATH": str(root)},
        check=True,
    )
    return pickle.loads(process.stdout) | {"folder": root}


def assert_cases(result, expected):
    assert (abs(result.cases.squeeze() - expected) <= 4 * result.cases_se.squeeze()).all()
    assert (result.cases_se.squeeze() < 0.03 * expected).all()


def test_a_parameter_and_a_rule_each_take_three_files_at_most():
    assert len(PARAMETER_EDITS) + len(["__init__.pyi"]) <= 3 and len(RULE_EDITS) <= 3


def test_a_new_parameter(extended):
    """Each of two people is infected again and again, until an infection gives them immunity for life."""
    assert_cases(extended["lifelong"], 2 / 0.25)
    assert_cases(extended["lifelong varies"], (2 / 0.25 + 2) / 2)
    assert "25% of infections give immunity for life." in extended["lifelong"].memo
    assert "An uncertain share of infections give" in extended["lifelong varies"].memo
    assert "for life" not in extended["fresh"].memo
    assert extended["lifelong alone"] == "--lifelong-immunity would be ignored without --immunity."


def test_a_new_rule(extended):
    def cases(steps):
        return 1 + 10 * (1 - 0.8**steps)

    expected = {"always": cases(2.5), "late": cases(4), "some": 0.25 + 0.75 * cases(5), "others": cases(5)}
    for scenario, mean in expected.items():
        assert_cases(extended["masks"].sel(scenario=scenario), mean)
    assert_cases(extended["mask varies"].sel(scenario="always"), (cases(4) + 1) / 2)
    assert "mask everyone, which stops 50% of their spreading, from 3 steps after the start" in extended["masks"].memo


def test_new_fields_and_a_new_kind_change_no_draw_and_stop_no_stored_run(extended):
    expected = outbreak(**EVERY_RULE)
    for result in extended["fresh"], extended["extended"], extended["folder"] / "damaged.zarr":
        assert_same_bits(result, expected)
    assert extended["checksum"] == checksum_of(hpcepi.open_run(extended["folder"] / "fit.zarr"))
