"""What is said about each kind of run: as plain data, as the text that a command prints, and in a sentence or two."""

from collections.abc import Callable
from typing import NamedTuple

import xarray as xr

from hpcepi.report import arrival, rankings, sis, spreaders, testing, walks
from hpcepi.report.text import Summary


class Kind(NamedTuple):
    title: str
    summarise: Callable[[xr.Dataset], Summary]
    overview: Callable[[Summary], str]
    answer: Callable[[Summary], str]


KINDS = {
    "mit": Kind("Infection times", spreaders.summarise, spreaders.overview, spreaders.answer),
    "exact": Kind("Exact infection times", spreaders.summarise, spreaders.overview, spreaders.answer),
    "rank": Kind("Rankings", rankings.summarise, rankings.overview, rankings.answer),
    "walk": Kind("Random walk", walks.summarise, walks.overview, walks.answer),
    "arrival": Kind("Arrival times", arrival.summarise, arrival.overview, arrival.answer),
    "testing": Kind("Testing policies", testing.summarise, testing.overview, testing.answer),
    "sis": Kind("SIS", sis.summarise, sis.overview, sis.answer),
}


def summarise(result: xr.Dataset) -> Summary:
    return dict(result.attrs) | KINDS[result.attrs["kind"]].summarise(result)


def overview(summary: Summary) -> str:
    text = KINDS[summary["kind"]].overview(summary)
    if counts := summary.get("few_events"):
        listed = ", ".join(f"{count:,} of {name}" for name, count in counts.items())
        text += f"\n\nEntries that rest on few events: {listed}. Their errors are widened for that."
    return text
