"""The examples of docs/development.md: a new observable and a new analysis need nothing but what they show."""

import re
import sys
from importlib import import_module
from pathlib import Path

import networkx as nx
import pytest
from support import REPOSITORY, request, sample
from typer.testing import CliRunner

import hpcepi
from hpcepi.analyses import registry
from hpcepi.api import analyses as api
from hpcepi.cli.commands import make_app
from hpcepi.engines import by_source
from hpcepi.engines.paths.cuda import sampling
from hpcepi.model.study import Study

OBSERVABLE, ANALYSIS, JOINING = re.findall(
    r"```py\n(.*?)```", (REPOSITORY / "docs/development.md").read_text(), re.DOTALL
)


@pytest.fixture
def module(tmp_path, monkeypatch):
    monkeypatch.syspath_prepend(tmp_path)
    yield lambda name, code: Path(f"{name}.py").write_text(code) and import_module(name)
    for name in ("alone", "crowded"):
        sys.modules.pop(name, None)


def test_a_new_observable(module, monkeypatch):
    def measurement():
        return measurement.Measurement(Study.of_plan(request("lattice:50x50", matrix=False)))

    def refusals():
        return by_source.Bounds(measurement()).refusals(), sampling.GpuSampling(
            by_source.Elimination(measurement()), 1, 1
        ).refusals()

    assert refusals() == ([], [])
    monkeypatch.setattr(measurement, "OBSERVABLES", [module("alone", OBSERVABLE).Alone, *measurement.OBSERVABLES])
    assert refusals() == (["p_alone"], ["p_alone"])
    found = sample("path:3", beta=0.5, infectious_period=1, samples=40_000, out="run.zarr")
    assert found.p_alone.values == pytest.approx([0.5, 0.25, 0.5], abs=0.01)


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
