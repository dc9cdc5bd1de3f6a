"""Bands of age or size, as statistics offices and statistical programs write them."""

import itertools
import re
from typing import NamedTuple

import numpy as np

from hpcepi.errors import InputError
from hpcepi.network.readers.names import word_set
from hpcepi.network.readers.values import is_number

ABOVE = word_set("+ > ≥ plus over older more above ge inf")
BELOW = word_set("< ≤ under less below younger lt le")
FILLERS = word_set(
    "age ages aged size a x y yr yrs year years old to and or than of in person persons people household households "
    "member members employee employees employed"
)


class Band(NamedTuple):
    low: int
    high: int | None = None  # the highest that it includes, if its label says
    is_open: bool = False


class Bands(NamedTuple):
    """Consecutive bands."""

    limits: np.ndarray  # the lowest of each
    high: int | None  # the highest of the last, if its label says
    is_open: bool  # whether the last says that it has no end


def parse_band(label: str) -> Band | None:
    """Parse a label such as `7`, `5-9`, `[5,10)`, `Aged 4 years and under` or `Y_GE85`. Return None for any other."""
    label = re.sub(r"(?<=[1-9]),(?=\d{3}\b(?![)\]]))", "", label[:200].lower())  # as in 1,000 or more
    if is_number(label):
        number = float(label.replace(",", "."))
        return Band(int(number)) if number.is_integer() and 0 <= number < 1e9 else None
    numbers, words = list(map(int, re.findall(r"\d+", label))), set(re.findall(r"[^\W\d_]+|[+<>≤≥]", label))
    if len(numbers) not in (1, 2) or not words <= ABOVE | BELOW | FILLERS or re.search(r"[/:%]\s*\d|%", label):
        return None
    if len(numbers) == 2:  # as in `5 to under 10`
        is_exclusive = bool(words & BELOW) or label.endswith(")")
        return Band(numbers[0], numbers[1] - is_exclusive) if numbers[0] <= numbers[1] else None
    if words & BELOW:
        return Band(0, numbers[0] if words & {"and", "or", "le", "≤"} or "<=" in label else numbers[0] - 1)
    return Band(numbers[0], None, bool(words & ABOVE))


def parse_bands(labels: list[str]) -> list[Band]:
    bands = [parse_band(label) for label in labels]
    if None in bands:
        label = labels[bands.index(None)]
        hint = " Has a spreadsheet made it a date?" if re.search(r"\d[-/]|[-/]\d", label) else ""
        raise InputError(f"{label!r} is no number or band, such as 7, 5-9, [5,10) or 85+.{hint}")
    return list(filter(None, bands))


def consecutive(labels: list[str]) -> tuple[Bands, np.ndarray]:
    """Return these bands in rising order, and the positions of their labels.

    An open band that later ones divide up is left out, as Eurostat's 75+ is beside 75-79 and 80+.
    """
    bands = parse_bands(labels)
    starts = {band.low for band in bands if not band.is_open} if sum(band.is_open for band in bands) > 1 else set()
    kept = (i for i, band in enumerate(bands) if not (band.is_open and band.low in starts))
    order = sorted(kept, key=lambda i: bands[i].low)
    for one, other in itertools.pairwise(order):
        (low, high, is_open), following = bands[one], bands[other].low
        if low == following or is_open or (high is not None and following not in (high, high + 1)):
            raise InputError(f"{labels[one]!r} is followed by {labels[other]!r}. Bands must not overlap or leave gaps.")
    return Bands(np.array([bands[i].low for i in order]), *bands[order[-1]][1:]), np.array(order)
