"""A short run of `benchmarks.fuzzing`, and what longer ones have found."""

import os
import random
from itertools import islice
from pathlib import Path

import pytest
from support import REPOSITORY

import hpcepi


@pytest.mark.slow
def test_damaged_files_give_a_network_or_a_refusal_of_our_own(monkeypatch):
    monkeypatch.setattr(os, "environ", os.environ.copy())  # benchmarks set thread counts there
    monkeypatch.syspath_prepend(REPOSITORY)
    from benchmarks import fuzzing

    cases = islice(fuzzing.damaged(fuzzing.seed_texts(), random.Random(0)), 600)
    assert [(fault, *case) for case in cases if (fault := fuzzing.fault_in(Path("file"), *case))] == []


@pytest.mark.parametrize(
    ("text", "options", "message"),
    [
        ("dl n=2\ndata:\n0 1\n1 0;", {}, "'0;' where a number must be"),
        ("dl nr=3 nc=\ncol labels:\nx y\ndata:\n1 0\n0 1\n1 1", {}, "must give the number of people"),
        ("dl nr=\n b c\ndata:\n1 0", {}, "must give the number of people"),
        ("dl n=3 format=edgelist1\ndata:\na b 2", {}, "labels embedded"),
        ("nodedef>name VARCHAR,,label VARCHAR\n1,Ana,x,y", {}, "Line 2 does not fit"),
        ('"from","to"\nNA,"c1"\n' + '"\n' * 40, {}, "no rows of data"),
        ("from,to,date\na,b,2021-03-01\nc,d,-03-06", {"end": "2022"}, "Line 3 has '-03-06'"),
    ],
)
def test_findings(text, options, message):
    Path("file").write_text(text)
    with pytest.raises(hpcepi.InputError, match=message):
        hpcepi.read_network("file", **options)
