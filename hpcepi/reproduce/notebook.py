"""What one reproduction collects: verdicts, results that have none, figures, and the ways in which it varies."""

from collections.abc import Callable
from pathlib import Path
from typing import NamedTuple

from matplotlib.figure import Figure

from hpcepi.report.drawing import Chart
from hpcepi.reproduce.verdicts import AGREES, DIFFERS, LEAST_SAMPLES, TOO_FEW, Measured, Range, verdict


class Judged(NamedTuple):
    result: str
    published: str
    ours: str
    verdict: str
    agrees_if: str
    variant: str


class Unjudged(NamedTuple):
    result: str
    published: str
    ours: str
    reason: str


class Notebook:
    def __init__(self, data: Path | None, quick: bool, say: Callable[[str], None]) -> None:
        """Each verdict is said as it comes, since a whole paper takes minutes."""
        self.folder, self.quick, self.say = data, quick, say
        self.judged: list[Judged] = []
        self.unjudged: list[Unjudged] = []
        self.charts: list[Chart] = []
        self.missing: list[str] = []
        self.variants: list[str] = []  # our choices where the paper is silent, or where we depart from it
        self.files: dict[str, str] = {}  # to copy, by name
        self.commands: list[str] = []  # that use them

    def samples(self, usual: int) -> int:
        """How many batches, runs or graphs to draw."""
        return LEAST_SAMPLES if self.quick else usual

    def data(self, name: str, published: str) -> Path | None:
        """A real network's file, or None with a note on where to get it."""
        if self.folder and (self.folder / name).is_file():
            return self.folder / name
        note = f"Left out: the parts that need {name} ({published}). Put it in the folder of --data."
        self.missing += [note] * (note not in self.missing)
        return None

    def judge(
        self, result: str, published: str, ours: Measured, claimed: Range, detail: str = "", variant: str = ""
    ) -> None:
        text = f"{ours} ({detail})" if detail else str(ours)
        self.judged.append(Judged(result, published, text, verdict(ours, claimed), claimed.words, variant))
        self.say("{verdict}: {result}. Published: {published}. Ours: {ours}.".format(**self.judged[-1]._asdict()))

    def number(self, result: str, published: float, ours: Measured, tolerance: float, variant: str = "") -> None:
        self.judge(result, f"{published:.6g}", ours, Range.near(published, tolerance), variant=variant)

    def show(self, result: str, published: str, ours: object, reason: str) -> None:
        """A result that can neither agree nor differ, however many samples there are."""
        self.unjudged.append(Unjudged(result, published, str(ours), reason))

    def chart(self, name: str, caption: str, figure: Figure) -> None:
        self.charts.append(Chart(name, caption, figure))

    def tally(self) -> str:
        agree, differ, undecided = (
            sum(row.verdict == own for row in self.judged) for own in (AGREES, DIFFERS, TOO_FEW)
        )
        return f"Results that agree with the paper: {agree}. That differ: {differ}. With too few samples: {undecided}."
