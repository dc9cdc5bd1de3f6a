"""What is said about any run: as plain data, as the text that a command prints, and in a sentence or two."""

import textwrap
from importlib import import_module
from typing import Protocol, cast

import numpy as np
import xarray as xr

from hpcepi.analyses import analysis_of
from hpcepi.report.text import WIDTH, Summary


class Wording(Protocol):
    """The module that an analysis names as its summary."""

    def summarise(self, result: xr.Dataset) -> Summary: ...

    def overview(self, summary: Summary) -> str: ...

    def answer(self, summary: Summary) -> str: ...

    def row_order(self, result: xr.Dataset) -> np.ndarray | slice: ...


def wording_of(kind: str) -> Wording:
    return cast(Wording, import_module(analysis_of(kind).summary))


def summarise(result: xr.Dataset) -> Summary:
    return dict(result.attrs) | wording_of(result.attrs["kind"]).summarise(result)


def overview(summary: Summary, with_answer: bool = True) -> str:
    wording = wording_of(summary["kind"])
    text = wording.overview(summary)
    if with_answer and analysis_of(summary["kind"]).answer_first:
        text = "\n\n".join([*(textwrap.fill(line, WIDTH) for line in wording.answer(summary).split("\n")), text])
    if counts := summary.get("few_events"):
        listed = ", ".join(f"{count:,} of {name}" for name, count in counts.items())
        note = f"Entries that rest on few events: {listed}. Their errors are widened for that."
        text += f"\n\n{textwrap.fill(note, WIDTH)}"
    return text
