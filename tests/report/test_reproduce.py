from pathlib import Path

import pandas as pd
import pytest
from support import cli


@pytest.mark.parametrize(
    ("paper", "agrees", "differs"),
    [
        ("kim2023", ["Paw", "Clique", "6×6", r"G\(10,3\)"], [r"G\(7,7\)"]),
        ("iannelli2017", ["δ", "500 US", "better predictor"], ["São Paulo: R² of distance_sp"]),
        ("yilmaz2020", [], ["never infected"]),
        ("ide2014", ["the worst"], ["BA: degree"]),
    ],
)
def test_quick_reproductions(networks, paper, agrees, differs):
    assert "Left out" not in cli("reproduce", paper, "--quick", "--data", networks, "-o", "out").stdout
    table = pd.read_csv("out/comparison.csv")
    for verdict, patterns in ("agrees", agrees), ("differs", differs):
        for pattern in patterns:
            assert set(table.verdict[table.result.str.contains(pattern)]) == {verdict}, pattern
    assert Path("out/index.html").read_text().count("<img") == len(list(Path("out").glob("*.png"))) > 0


@pytest.mark.slow
def test_without_data_the_files_are_named():
    assert "routes.dat.gz (OpenFlights" in cli("reproduce", "iannelli2017", "-o", "out").stdout
