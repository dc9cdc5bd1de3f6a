"""The one rule by which a published claim is judged, and the notebook in which a reproduction records its verdicts.

A claim says that some quantity lies in a range. We estimate the quantity, with a 95% interval. The claim agrees if the
whole interval is inside the range, and differs if it is all outside. Otherwise there are too few samples.

Where the paper leaves the set-up open, we try several *readings*. A verdict stands only if no reading contradicts it.
"""

import math
from collections import Counter
from collections.abc import Callable, Collection, Mapping
from pathlib import Path
from typing import NamedTuple, Self

import numpy as np
import pandas as pd
from matplotlib.figure import Figure
from numpy.typing import ArrayLike
from scipy.special import stdtrit

from hpcepi.report.common.charts.drawing import Chart
from hpcepi.report.common.text import capital, rounded

AGREES, DIFFERS, TOO_FEW = "agrees", "differs", "too few samples"
NOT_DETERMINED = "not determined by the paper"
LEAST_SAMPLES = 5  # fewer may lie close together by luck, and give an interval that is far too narrow


class Measured(NamedTuple):
    """Our estimate of a quantity."""

    value: float
    margin: float = 0  # half of a 95% interval; 0 for what is computed exactly

    @classmethod
    def mean_of(cls, samples: ArrayLike, step: float = 0) -> Self:
        """Return the mean of independent samples. If they move in steps, the margin allows for one step at least."""
        values = np.asarray(samples, float)
        if len(values) < LEAST_SAMPLES:
            return cls(float(values.mean()), math.inf)
        deviation = max(values.std(ddof=1), step / math.sqrt(len(values)))
        return cls(float(values.mean()), float(stdtrit(len(values) - 1, 0.975) * deviation / math.sqrt(len(values))))

    def __str__(self) -> str:
        if not 0 < self.margin < math.inf:
            return f"{self.value:.6g}"
        value, low, high = (rounded(self.value + side * self.margin, self.margin) for side in (0, -1, 1))
        return f"{value} ({low} to {high})"


class Range(NamedTuple):
    """The values that a claim allows, and the same in words."""

    low: float
    high: float
    words: str

    @classmethod
    def near(cls, published: float, tolerance: float) -> Self:
        return cls(published - tolerance, published + tolerance, f"within {tolerance:.2g} of it")


Ours = Measured | dict[str, Measured]  # our estimate, or one for each reading of the paper
ABOVE_ZERO = Range(math.ulp(0), math.inf, "above 0")
BELOW_ZERO = Range(-math.inf, -math.ulp(0), "below 0")


def verdict(estimate: Measured, claimed: Range) -> str:
    low, high = estimate.value - estimate.margin, estimate.value + estimate.margin
    if claimed.low <= low and high <= claimed.high:
        return AGREES
    if high < claimed.low or claimed.high < low:
        return DIFFERS
    return TOO_FEW


def verdict_over(readings: Collection[Measured], claimed: Range) -> str:
    """Return the verdict under several readings. They conflict if two of them fall clearly on different sides."""
    verdicts = [verdict(reading, claimed) for reading in readings]
    sides_missed = {reading.value < claimed.low for reading in readings if verdict(reading, claimed) == DIFFERS}
    if len(sides_missed) > 1 or (sides_missed and AGREES in verdicts):
        return NOT_DETERMINED
    return TOO_FEW if TOO_FEW in verdicts else verdicts[0]


def readings_text(readings: Mapping[str, Measured]) -> str:
    """Return the range of the estimates in words, followed by each of them."""
    values = [estimate.value for estimate in readings.values()]
    each = "; ".join(f"{name}: {estimate}" for name, estimate in readings.items())
    return f"{min(values):.3g} to {max(values):.3g}, over {len(readings)} readings. {capital(each)}"


def lead(scores: pd.DataFrame, claimed: Collection[str]) -> Measured:
    """Return how far the best of the `claimed` columns is ahead of the best other. Rows are independent batches.

    One row stands for scores that are exact.
    """
    means = scores.mean()
    gaps = scores[means[list(claimed)].idxmax()] - scores[means.drop(list(claimed)).idxmax()]
    gaps = gaps.where(gaps.abs() > 1e-9 * means.abs().max(), 0)  # rounding is no lead
    return Measured(gaps.iloc[0]) if len(gaps) == 1 else Measured.mean_of(gaps)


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
