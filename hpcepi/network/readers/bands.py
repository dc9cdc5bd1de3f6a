"""Bands of age or size, as statistics offices and statistical programs write them."""

import itertools
import math
import re
from typing import NamedTuple

import numpy as np

from hpcepi.errors import InputError
from hpcepi.network.readers.names import word_set
from hpcepi.network.readers.values import is_number

# The words of labels in English, German, French, Spanish, Portuguese, Italian and Dutch.
ABOVE = word_set("+ > ≥ plus over older more above ge inf mehr älter über más mais oltre più ouder meer")
BELOW = word_set("< ≤ under less below younger fewer lt le unter moins menos menores meno jonger")
AND = word_set("and or & ge le + ≥ ≤ = und oder et ou y o e en of")  # with these, an upper bound is part of its band
FILLERS = AND | word_set(
    "age ages aged group contact size x yr yrs year years old from t to than in with person persons people household "
    "households member members employee employees employed establishments jahr jahre jahren bis personen an ans à de "
    "personne personnes a año años persona personas ano anos pessoas anni persone jaar tot dan"
)
STRICTLY_ABOVE = re.compile(r"(?i)(>|over|above|über|oltre|than|als|dan|(plus|más|mais) de) ?\d")
NUMERALS = ["one", "two", "three", "four", "five", "six", "seven", "eight", "nine", "ten"]


class Band(NamedTuple):
    low: int
    high: int | None = None  # the highest that it includes, if its label says
    is_open: bool = False

    @property
    def end(self) -> float:
        return math.inf if self.is_open else self.high or self.low


class Bands(NamedTuple):
    """Consecutive bands."""

    limits: np.ndarray  # the lowest of each
    high: int | None  # the highest of the last, if its label says
    is_open: bool  # whether the last says that it has no end


def parse_band(label: str) -> Band | None:
    """Parse a label such as `7`, `5-9`, `[5,10)`, `Aged 4 years and under` or `Y_GE85`. Return None for any other."""
    if is_number(label):
        number = float(label.replace(",", "."))
        return Band(int(number)) if number.is_integer() and 0 <= number < 1e9 else None
    label = _bare(label[:200].lower())
    numbers, words = list(map(int, re.findall(r"\d+", label))), set(re.findall(r"[^\W\d_]+|[+<>≤≥=&]", label))
    if (
        len(numbers) not in (1, 2)
        or not words <= ABOVE | BELOW | FILLERS
        or re.search(r"[/:]\s*\d|%|(?<!\d)0\d\d", label)
    ):
        return None
    low = 0 if label.startswith("(-") else numbers[0] + (label.startswith("(") and numbers[0] > 0)
    if len(numbers) == 2:
        high = numbers[1] - (bool(words & BELOW) or label.endswith(")"))  # as in `5 to under 10`
        return Band(low, high) if low <= high else None
    if words & BELOW:
        return Band(0, numbers[0] if words & AND - {"y"} else numbers[0] - 1)
    return Band(low + bool(STRICTLY_ABOVE.search(label)), None, bool(words & ABOVE))


def _bare(label: str) -> str:
    """Return a label in digits, without the name of its variable, a mark of a note, or thousands separators."""
    label = re.sub(r"^.*: |;.*|\[note.*", "", label).strip()
    label = re.sub(r"^[a-z -]+ \((.*\d.*)\)$", r"\1", label)  # as in Micro (0 to 9)
    label = re.sub(rf"\b({'|'.join(NUMERALS)})\b", lambda word: str(NUMERALS.index(word[0]) + 1), label)
    return re.sub(r"(?<=[1-9]),(?=\d{3}\b(?![)\]]))", "", label)


def parse_bands(labels: list[str]) -> list[Band]:
    bands = [parse_band(label) for label in labels]
    if None in bands:
        label = labels[bands.index(None)]
        remedy = "Rewrite it, leave its row out with --where, or name the column of bands with --table-columns."
        remedy = "Has a spreadsheet made it a date?" if re.search(r"\d[-/][^\d]|\D[-/]\d|\d/\d", label) else remedy
        raise InputError(f"{label!r} is no number or band, such as 7, 5-9, [5,10) or 85+. {remedy}")
    parsed = list(filter(None, bands))
    ends = {band.end for band in parsed}
    for i, band in enumerate(parsed):
        if band.is_open and STRICTLY_ABOVE.search(labels[i]) and band.low - 1 not in ends:  # `over 65` after 50-64
            parsed[i] = band._replace(low=band.low - 1)
    return parsed


def consecutive(labels: list[str], counts: np.ndarray | None = None) -> tuple[Bands, np.ndarray]:
    """Return these bands in rising order, and the positions of their labels.

    A subtotal is left out, as 15-64 is beside 15-24 and 25-64, unless its count is not the sum of theirs.
    """
    bands = parse_bands(labels)
    lows, ends = np.array([band.low for band in bands]), np.array([band.end for band in bands])
    is_kept = np.ones(len(bands), bool)
    for i in sorted(np.flatnonzero(ends > lows), key=lambda i: (ends[i] - lows[i], -lows[i])):
        parts = is_kept & (lows >= lows[i]) & (ends <= ends[i]) & (np.arange(len(bands)) != i)
        if parts.sum() > 1 and (lows[parts].min(), ends[parts].max()) == (lows[i], ends[i]):
            is_kept[i] = counts is not None and not np.isclose(counts[i], counts[parts].sum(), rtol=0.02)
    order = sorted(np.flatnonzero(is_kept), key=lambda i: lows[i])
    for one, other in itertools.pairwise(order):
        band, following = bands[one], lows[other]
        if band.low == following or band.is_open or band.high not in (None, following, following - 1):
            rule = "Bands must not overlap or leave gaps. Remove any row that only sums up others."
            raise InputError(f"{labels[one]!r} is followed by {labels[other]!r}. {rule}")
    return Bands(lows[order], bands[order[-1]].high, bands[order[-1]].is_open), np.array(order)
