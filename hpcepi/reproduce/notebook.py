"""What one reproduction collects: verdicts, results that have none, figures, and the ways in which it varies."""

from collections import Counter
from collections.abc import Callable
from pathlib import Path
from typing import NamedTuple

from matplotlib.figure import Figure

from hpcepi.report.common.charts.drawing import Chart
from hpcepi.reproduce.verdicts import (
    AGREES,
    DIFFERS,
    LEAST_SAMPLES,
    NOT_DETERMINED,
    TOO_FEW,
    Measured,
    Range,
    readings_text,
    verdict_over,
)

Ours = Measured | dict[str, Measured]  # our estimate, or one for each reading of the paper


class Judged(NamedTuple):
    """A row of comparison.csv: a published result beside ours, with a verdict."""

    result: str
    published: str
    ours: str
    verdict: str
    agrees_if: str
    variant: str


class Unjudged(NamedTuple):
    """A row of unjudged.csv: a result that can have no verdict, with the reason."""

    result: str
    published: str
    ours: str
    reason: str


class Notebook:
    """The record of one reproduction. It passes each verdict to `say` at once, since a whole paper takes minutes."""

    def __init__(self, data: Path | None, quick: bool, say: Callable[[str], None]) -> None:
        self.folder, self.quick, self.say = data, quick, say
        self.judged: list[Judged] = []
        self.unjudged: list[Unjudged] = []
        self.charts: list[Chart] = []
        self.missing: list[str] = []
        self.variants: list[str] = []  # our choices where the paper is silent, or where we depart from it
        self.files: dict[str, str] = {}  # the texts of files that are handed to the user, by name
        self.commands: list[str] = []  # the commands that run on those files

    def samples(self, usual: int) -> int:
        """Return how many batches, runs or graphs to draw."""
        return LEAST_SAMPLES if self.quick else usual

    def data(self, name: str, published: str) -> Path | None:
        """Return the path of a real network's file. If it is missing, note where it is published and return None."""
        if self.folder and (self.folder / name).is_file():
            return self.folder / name
        note = f"Left out: the parts that need {name} ({published}). Put it in the folder of --data."
        if note not in self.missing:
            self.missing.append(note)
        return None

    def judge(
        self, result: str, published: str, ours: Ours, claimed: Range, detail: str = "", variant: str = ""
    ) -> None:
        """Record the verdict on a claim. A result that tests a `variant` of ours says nothing of the paper."""
        readings = list(ours.values()) if isinstance(ours, dict) else [ours]
        verdict = NOT_DETERMINED if variant else verdict_over(readings, claimed)
        text = readings_text(ours) if isinstance(ours, dict) else str(ours)
        if detail:
            text += f" ({detail})"
        self.judged.append(Judged(result, published, text, verdict, claimed.words, variant))
        self.say("{verdict}: {result}. Published: {published}. Ours: {ours}.".format(**self.judged[-1]._asdict()))

    def number(self, result: str, published: float, ours: Ours, tolerance: float, variant: str = "") -> None:
        """Record whether our estimate is within a tolerance of a published number."""
        self.judge(result, f"{published:.6g}", ours, Range.near(published, tolerance), variant=variant)

    def show(self, result: str, published: str, ours: object, reason: str) -> None:
        """Record a result that can neither agree nor differ, however many samples there are."""
        self.unjudged.append(Unjudged(result, published, str(ours), reason))

    def chart(self, name: str, caption: str, figure: Figure) -> None:
        self.charts.append(Chart(name, caption, figure))

    def tally(self) -> str:
        counts = Counter(row.verdict for row in self.judged)
        return (
            f"Results that agree with the paper: {counts[AGREES]}. That differ: {counts[DIFFERS]}. That it does not "
            f"determine: {counts[NOT_DETERMINED]}. With too few samples: {counts[TOO_FEW]}."
        )
