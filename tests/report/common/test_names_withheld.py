"""Names that a run met on the way, and does not need, reach nothing that is handed on."""

import json
from pathlib import Path

import pandas as pd
from support import outbreak

import hpcepi
from hpcepi.store.runs import DiskRun

ROSTER = pd.DataFrame(
    {"id": range(10), "surname": [f"Kowal{letter}" for letter in "abcdefghij"], "bay": list("xy") * 5}
)
MODEL = {"beta": 0.3, "infectious_period": 2, "samples": 8, "out": "run.zarr"}


def test_naming_one_case_by_surname_keeps_nobody_elses():
    result = outbreak("petersen", people=ROSTER, infected="surname=Kowalc", targets="bay=x", **MODEL)
    assert result.parameters["infected"] == ["2"] and list(DiskRun("run.zarr").plan().network.attributes) == ["bay"]
    hpcepi.export("run.zarr", out="nodes.csv", table="nodes")
    hpcepi.write_report("run.zarr", out="memo.html")
    assert "Kowal" not in Path("nodes.csv").read_text() and "Kowald" not in Path("memo.html").read_text()
    outbreak("petersen", people=ROSTER, infected="surname=Kowalc", show="surname", **MODEL, force=True)
    assert list(DiskRun("run.zarr").plan().network.attributes) == ["surname"]


def test_a_skipped_title_is_not_quoted():
    Path("roster.csv").write_text("School roll (index case: Tom Zabrowski),,\n" + ROSTER.to_csv(index=False))
    said = json.dumps(outbreak("petersen", people="roster.csv", **MODEL).attrs)
    assert "skipped as a title" in said and "Zabrowski" not in said
