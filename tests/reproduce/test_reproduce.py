"""The reproductions of the papers, and the rule by which a claim is judged."""

import html
import math
import re
import shlex
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from support import cli

from hpcepi.reproduce.verdicts import (
    ABOVE_ZERO,
    AGREES,
    BELOW_ZERO,
    DIFFERS,
    NOT_DETERMINED,
    TOO_FEW,
    Measured,
    Range,
    lead,
    verdict,
    verdict_over,
)

CASES = {
    "kim2023": {AGREES: ["Paw", "Clique", "6×6", r"G\(10,3\)"], NOT_DETERMINED: ["not zero"], DIFFERS: [r"G\(7,7\)"]},
    "iannelli2017": {AGREES: ["δ", "Petersen"], NOT_DETERMINED: ["World"]},
    "yilmaz2020": {AGREES: ["communities: bridges"], NOT_DETERMINED: ["weighted graph: bridges"], TOO_FEW: ["50% use"]},
    "ide2014": {
        AGREES: ["BA.*0.5 × the threshold.*above the worst", "ER at 2 .*: degree"],
        NOT_DETERMINED: ["UK MPs", "ER at 0.5 .*: degree"],
    },
    "firth2020": {AGREES: ["median"]},
    "gemmetto2014": {AGREES: ["classes"], NOT_DETERMINED: ["the school, minus"]},
}
STUDIES = ("firth2020", "gemmetto2014")


def assert_reproduces(paper, networks, quick=True):
    """A full run has enough samples for a verdict where a quick one has too few."""
    networks = networks.with_name("studies") if paper in STUDIES else networks
    flags = ["--quick"] if quick else []
    assert "Left out" not in cli("reproduce", paper, *flags, "--data", networks, "-o", "out", timeout=3000).stdout
    table, unjudged = pd.read_csv("out/comparison.csv"), pd.read_csv("out/unjudged.csv")
    for expected, patterns in CASES[paper].items():
        for pattern in patterns if quick or expected != TOO_FEW else ():
            assert set(table.verdict[table.result.str.contains(pattern)]) == {expected}, pattern
    assert set(table.verdict) <= {AGREES, DIFFERS, TOO_FEW, NOT_DETERMINED}
    assert not table.result.str.contains("US airports|seconds|never infected").any()
    assert (table.verdict[table.variant.notna()] == NOT_DETERMINED).all()
    assert Path("out/index.html").read_text().count("<img") == len(list(Path("out").glob("*.png"))) > 0
    if paper == "iannelli2017":
        assert unjudged.result.str.contains("US airports").sum() == 2
    if paper == "firth2020":  # against a plain simulation of the authors' rules
        assert unjudged.ours.str.split().str[0].astype(float).tolist() == pytest.approx([75, 24, 12], abs=4)
    if paper == "ide2014":
        assert len(table) == 4 * (7 * 5 + 4)
        best = table.set_index("result").published[
            "BA at 0.5 × the critical ratio: the lead of the published best predictor"
        ]
        assert best == "eigenvector centrality, by 0.0129"


def test_a_quick_reproduction(networks):
    assert_reproduces("iannelli2017", networks)


@pytest.mark.slow
def test_a_study_hands_over_files_and_a_command_that_work(networks, monkeypatch):
    assert_reproduces("gemmetto2014", networks)
    (command,) = re.findall("hpcepi (outbreak .*)</pre>", html.unescape(Path("out/index.html").read_text()))
    monkeypatch.chdir("out")
    assert 'The policy "school" does best' in " ".join(cli(*shlex.split(command)).stdout.split())


@pytest.mark.slow
def test_without_data_the_files_are_named():
    assert "routes.dat.gz (OpenFlights" in cli("reproduce", "iannelli2017", "-o", "out").stdout


@given(st.floats(-10, 10).filter(bool), st.floats(0, 10))
def test_what_would_confirm_a_claim_refutes_its_opposite(value, margin):
    verdicts = verdict(Measured(value, margin), ABOVE_ZERO), verdict(Measured(value, margin), BELOW_ZERO)
    if abs(value) != margin:
        assert verdicts == ((TOO_FEW, TOO_FEW) if abs(value) < margin else (AGREES, DIFFERS)[:: 1 if value > 0 else -1])


def test_a_wrong_verdict_is_as_rare_as_the_interval_says():
    samples = np.random.default_rng(1).normal(size=(4000, 5))
    shares = pd.Series([verdict(Measured.mean_of(row), ABOVE_ZERO) for row in samples]).value_counts(normalize=True)
    assert shares[[AGREES, DIFFERS]].values == pytest.approx(0.025, abs=0.008)


def test_no_verdict_is_earned_by_luck_or_rounding():
    assert verdict(Measured.mean_of([6, 7]), ABOVE_ZERO) == TOO_FEW
    assert verdict(Measured.mean_of([9] * 5, step=1), Range(9, math.inf, "")) == TOO_FEW
    assert verdict(Measured(math.nan), ABOVE_ZERO) == TOO_FEW
    assert verdict(lead(pd.DataFrame({"a": [0.1 + 0.2], "b": [0.3]}), ["a"]), ABOVE_ZERO) == DIFFERS
    close = pd.DataFrame({"a": [0.51, 0.49, 0.52, 0.48, 0.501], "b": 0.5, "c": 0.1})
    assert verdict(lead(close, ["a"]), ABOVE_ZERO) == TOO_FEW and verdict(lead(close, ["c"]), ABOVE_ZERO) == DIFFERS


@pytest.mark.parametrize(
    ("values", "expected"),
    [([5, 5.5], AGREES), ([7, 9], DIFFERS), ([5, 9], NOT_DETERMINED), ([1, 9], NOT_DETERMINED), ([6, 9], TOO_FEW)],
)
def test_a_verdict_stands_only_under_every_reading(values, expected):
    assert verdict_over([Measured(value, 0.1) for value in values], Range.near(5, 1)) == expected
