"""Labels that may be slips. Each is still taken as it stands, but the summary points it out."""

import re
import unicodedata
from collections.abc import Sequence

MOST_CHECKED = 100_000  # people; larger networks are not typed by hand


def doubtful_labels(labels: Sequence[str]) -> list[str]:
    if len(labels) > MOST_CHECKED:
        return []
    return [note for check in (_look_alike, _rounded, _stray_word) if (note := check(labels))]


def _look_alike(labels: Sequence[str]) -> str | None:
    seen: dict[str, str] = {}
    for label in labels:
        key = unicodedata.normalize("NFKC", label).casefold().removesuffix(".0").rstrip(". ")
        if seen.setdefault(key, label) != label:
            return f"{seen[key]!r} and {label!r} look alike, and are two people. If they are one, correct the input."
    return None


def _rounded(labels: Sequence[str]) -> str | None:
    for label in labels:
        if re.fullmatch(r"\d([.,]\d+)?[eE]\+\d+", label):
            return f"{label!r} looks like a number that a spreadsheet rounded, which can make several people one."
    return None


def _stray_word(labels: Sequence[str]) -> str | None:
    words = [label for label in labels if not label.removeprefix("-").isdigit()]
    if len(words) == 1 and len(labels) > 4:
        return f"{words[0]!r} is the only label that is not a number. If it marks a missing value, remove its rows."
    return None
