"""What is said about any run: its question, its answer in a sentence or two, and its headline tables."""

import textwrap
from importlib import import_module
from typing import Protocol, cast

import pandas as pd
import xarray as xr

from hpcepi.analyses.registry import analysis_of
from hpcepi.report.common.people import Roster
from hpcepi.report.common.text import WIDTH, Summary, Table, terminal_text


class Wording(Protocol):
    """The functions of the module that an analysis names as its `summary`."""

    def question(self, attributes: Summary) -> str:
        """Return what was asked, which is known before there are any results."""

    def summarise(self, result: xr.Dataset) -> Summary:
        """Return the headline results as plain values, which `answer` and `tables` read and `--json` prints."""

    def answer(self, summary: Summary) -> str:
        """Return the answer in sentences, with a line for each paragraph."""

    def tables(self, summary: Summary, roster: Roster) -> list[Table]: ...

    def listing(self, result: xr.Dataset) -> pd.DataFrame:
        """Return the long table at the end of a report, with the most notable rows first. It may be empty."""


def wording_of(kind: str) -> Wording:
    return cast(Wording, import_module(analysis_of(kind).summary))


def summarise(result: xr.Dataset) -> Summary:
    return dict(result.attrs) | wording_of(result.attrs["kind"]).summarise(result)


def few_events_note(summary: Summary) -> str:
    counts = ", ".join(f"{count:,} of {name}" for name, count in summary.get("few_events", {}).items())
    return f"Entries that rest on few events: {counts}. Their errors are widened for that." if counts else ""


def correction_note(summary: Summary) -> str:
    if "corrected" not in summary:
        return ""
    return (
        f"This run's model has since been corrected, so its command may now give other numbers: {summary['corrected']}."
    )


def overview(summary: Summary, roster: Roster) -> str:
    """Return the text that a command prints when its run is done."""
    wording = wording_of(summary["kind"])
    sentences = wording.answer(summary).split("\n") if analysis_of(summary["kind"]).answer_first else []
    parts = [
        *(textwrap.fill(line, WIDTH) for line in sentences),
        *map(terminal_text, wording.tables(summary, roster)),
        *(textwrap.fill(note(summary), WIDTH) for note in (few_events_note, correction_note)),
    ]
    return "\n\n".join(part for part in parts if part)
