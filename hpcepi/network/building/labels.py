"""Labels that may be mistakes. An analysis refuses them until --missing or --exact-labels says what they are."""

import re
import shlex
import unicodedata
from collections.abc import Sequence

from hpcepi.network.options import Reading
from hpcepi.network.readers.values import SUMS, is_unknown

MOST_CHECKED = 100_000  # people; larger networks are not typed by hand


def doubtful_labels(labels: Sequence[str], reading: Reading) -> list[str]:
    """Return a doubt for each way in which the labels look mistaken."""
    if reading.exact_labels:
        return []
    checks = (_look_alike, _rounded) if len(labels) <= MOST_CHECKED else ()
    return list(filter(None, [_nobody(labels, reading.missing or ()), *(check(labels) for check in checks)]))


def is_about_labels(doubt: str) -> bool:
    """Return whether --exact-labels settles a doubt without the input being read again."""
    return doubt.endswith("add --exact-labels.")


def doubtful_values(attribute: str, texts: Sequence[str], reading: Reading) -> list[str]:
    """Return a doubt for each way in which an attribute's values look mistaken."""
    values = sorted(set(texts) - {""})
    if reading.exact_labels or len(values) > MOST_CHECKED:
        return []
    doubts = [f"In the attribute {attribute!r}, {doubt}" for doubt in (_look_alike(values), _rounded(values)) if doubt]
    if marks := unknown_marks(values):
        unknown = shlex.quote(",".join([*(reading.missing or ()), *marks]))
        doubts.append(
            f"The attribute {attribute!r} has the value {' and '.join(map(repr, marks))}. If that means not known, add "
            f"--missing={unknown}. If it is a value like the others, add --exact-labels."
        )
    return doubts


def unknown_marks(texts: Sequence[str]) -> list[str]:
    """Return the texts that seem to mean "not known": the usual words, and a few negative numbers among many others."""
    words = [text for text in texts if not text.isdigit()]
    numbered = len(texts) - len(words) if 2 * len(words) <= len(texts) else 0
    negative = [word for word in words if word[:1] == "-" and word[1:].isdigit()]
    marks = [word for word in words if len(word) < 9 and is_unknown(word)]
    return marks + negative if len(negative) <= min(3, numbered) else marks


def _nobody(labels: Sequence[str], missing: Sequence[str]) -> str | None:
    """Return a doubt about labels that may mean nobody: a mark for "not known", a total, or a word among numbers."""
    words = [label for label in labels if not label.isdigit()]
    marks = [*unknown_marks(labels), *(word for word in words if word.lower() in SUMS)]
    if len(words) == 1 and len(labels) > 4 and not words[0].removeprefix("-").isdigit():
        marks, problem = words, f"{words[0]!r} is the only label that is not a number"
    elif marks:
        problem = f"The labels include {' and '.join(map(repr, sorted(marks)))}"
    else:
        return None
    nobody = shlex.quote(",".join([*missing, *sorted(marks)]))
    return f"{problem}. If that means nobody, add --missing={nobody}. If it is a person, add --exact-labels."


def _look_alike(labels: Sequence[str]) -> str | None:
    """Return a doubt if two labels differ only in case, in Unicode form, or by a final point or `.0`."""
    seen: dict[str, str] = {}
    for label in labels:
        key = unicodedata.normalize("NFKC", label).casefold().removesuffix(".0").rstrip(". ")
        if seen.setdefault(key, label) != label:
            return (
                f"{seen[key]!r} and {label!r} look alike. If they are one, correct the input. "
                "If they are two, add --exact-labels."
            )
    return None


def _rounded(labels: Sequence[str]) -> str | None:
    """Return a doubt if a label looks like `1.23E+11`."""
    for label in labels:
        if re.fullmatch(r"\d([.,]\d+)?[eE]\+\d+", label):
            return (
                f"{label!r} looks like a number that a spreadsheet rounded, which can make several one. "
                "Save them as text. If they are right, add --exact-labels."
            )
    return None
