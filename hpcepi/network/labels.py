"""Labels that may be slips. An analysis refuses them until --missing or --exact-labels says what they are."""

import re
import shlex
import unicodedata
from collections.abc import Sequence

from hpcepi.network.formats.values import SUMS, is_unknown
from hpcepi.network.options import Reading

MOST_CHECKED = 100_000  # people; larger networks are not typed by hand


def doubtful_labels(labels: Sequence[str], reading: Reading) -> list[str]:
    if reading.exact_labels:
        return []
    checks = (_look_alike, _rounded) if len(labels) <= MOST_CHECKED else ()
    return list(filter(None, [_nobody(labels, reading.missing or ()), *(check(labels) for check in checks)]))


def is_about_labels(doubt: str) -> bool:
    """Whether --exact-labels settles it with the network as it is. A line that was skipped would have to be read."""
    return doubt.endswith("add --exact-labels.")


def _nobody(labels: Sequence[str], missing: Sequence[str]) -> str | None:
    """The usual words for "not known", a few negative numbers among many others, and a lone word among numbers."""
    words = [label for label in labels if not label.isdigit()]
    numbered = len(labels) - len(words) if 2 * len(words) <= len(labels) else 0
    negative = [word for word in words if word[:1] == "-" and word[1:].isdigit()]
    marks = [
        *(word for word in words if len(word) < 9 and (is_unknown(word) or word.lower() in SUMS)),
        *(negative if len(negative) <= min(3, numbered) else ()),
    ]
    if len(words) == 1 and len(labels) > 4 and not negative:
        marks, found = words, f"{words[0]!r} is the only label that is not a number"
    elif marks:
        found = f"The labels include {' and '.join(map(repr, sorted(marks)))}"
    else:
        return None
    nobody = shlex.quote(",".join([*missing, *sorted(marks)]))
    return f"{found}. If that means nobody, add --missing={nobody}. If it is a person, add --exact-labels."


def _look_alike(labels: Sequence[str]) -> str | None:
    seen: dict[str, str] = {}
    for label in labels:
        key = unicodedata.normalize("NFKC", label).casefold().removesuffix(".0").rstrip(". ")
        if seen.setdefault(key, label) != label:
            return (
                f"{seen[key]!r} and {label!r} look alike. If they are one person, correct the input. "
                "If they are two, add --exact-labels."
            )
    return None


def _rounded(labels: Sequence[str]) -> str | None:
    for label in labels:
        if re.fullmatch(r"\d([.,]\d+)?[eE]\+\d+", label):
            return (
                f"{label!r} looks like a number that a spreadsheet rounded, which can make several people one. "
                "Save the labels as text. If they are right, add --exact-labels."
            )
    return None
