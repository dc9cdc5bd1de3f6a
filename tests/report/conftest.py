import html
import itertools
import re
from pathlib import Path

import pandas as pd
import pytest
from support import HOSTILE

import hpcepi


@pytest.fixture
def hostile():
    """A network, policies and a roster, whose labels and attributes could be taken for code."""
    pairs = [*itertools.pairwise(HOSTILE), (HOSTILE[0], HOSTILE[3]), (HOSTILE[1], HOSTILE[5])]
    pd.DataFrame(pairs, columns=["from", "to"]).to_csv("my contacts.csv", index=False)
    Path("my policies.toml").write_text("".join(f"['{name}']\nwithout = '{name}'\n" for name in HOSTILE[:5]))
    roles = [*HOSTILE[1:5], HOSTILE[1], HOSTILE[1], "=1+1", "007"]
    pd.DataFrame({"id": HOSTILE, "role": roles}).to_csv("my roster.csv", index=False)
    return "my contacts.csv"


@pytest.fixture
def text_of():
    """A function that returns the words on a result's report."""

    def read_report(result):
        hpcepi.write_report(result, out="page.html", force=True)
        page = re.sub(r"<(style|script).*?</\1>", "", Path("page.html").read_text("utf-8"), flags=re.DOTALL)
        return " ".join(html.unescape(re.sub(r"<[^>]*>", " ", page)).split())

    return read_report
