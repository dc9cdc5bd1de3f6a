"""The examples of docs/development.md need nothing but what they show."""

import re
import sys
from importlib import import_module
from pathlib import Path

import networkx as nx
import pytest
from hpcepi.report.appendix import model_tables
from support import REPOSITORY, assert_same_bits, outbreak, request, sample
from typer.testing import CliRunner

import hpcepi
from hpcepi.analyses import registry
from hpcepi.analyses.infection_times import OBSERVABLES, InfectionJob
from hpcepi.api import analyses as api
from hpcepi.cli.commands import make_app
from hpcepi.engines import choose
from hpcepi.engines.by_source.paths.cuda.sampling import GpuSampling
from hpcepi.engines.by_source.paths.engine import Bounds, Elimination
from hpcepi.estimates.measurement import Measurement
from hpcepi.model.scenarios import interventions
from hpcepi.store.runs import DiskRun

OBSERVABLE, INTERVENTION, ENGINE, ANALYSIS, JOINING = re.findall(
    r"```py\n(.*?)```", (REPOSITORY / "docs/development.md").read_text(), re.DOTALL
)


@pytest.fixture
def module(tmp_path, monkeypatch):
    monkeypatch.syspath_prepend(tmp_path)
    yield lambda name, code: Path(f"{name}.py").write_text(code) and import_module(name)
    for name in ("alone", "tiny", "crowded"):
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
    found = sample("path:3", beta=0.5, infectious_period=1, samples=40_000, out="run.zarr")
    assert found.p_alone.values == pytest.approx([0.5, 0.25, 0.5], abs=0.01)


def test_a_new_intervention(monkeypatch):
    monkeypatch.setitem(interventions.KEYS, "shield", None)
    exec(INTERVENTION, dict(vars(interventions)))
    model = {"beta": 0.75, "infectious_period": 1, "sources": [1], "samples": 40_000, "out": "run.zarr"}
    found = outbreak("path:3", scenarios={"care": {"shield": 3}}, **model)
    assert found.risk.sel(node="3").values.ravel() == pytest.approx([0.75 * 0.75, 0.75 * 0.5], abs=0.01)
    assert "Shield = 3" in str(model_tables(found.attrs))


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
    found = names["crowded_people"]("karate", least=5, quiet=True)
    assert found.crowded.values.tolist() == [degree >= 5 for _, degree in nx.karate_club_graph().degree(weight=None)]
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
    assert hpcepi.open_run("run.zarr").equals(found)
