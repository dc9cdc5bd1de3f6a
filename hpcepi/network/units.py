"""What one unit of a time stamp is. It is known from --time-unit, the column's name, or the numbers themselves."""

import re
from contextlib import suppress
from typing import Any, NamedTuple

import numpy as np

from hpcepi.choices import choice
from hpcepi.errors import InputError
from hpcepi.options.durations import UNITS, Seconds, duration_text, parse_duration

EXCEL = "excel"
DATING = {EXCEL: "a spreadsheet's serial dates", "ms": "milliseconds since 1970"}
EXCEL_1970 = 25_569  # its number for 1 January 1970
EPOCH = (3e8, 4e9)  # seconds since 1970 that contacts could have
BADGE_SECONDS = 20
FEWEST_ON_GRID = 100  # successive stamps, for the grid to be no accident
LONGEST_RECORDING = 50 * 365 * UNITS["d"]  # of those for which a unit is offered
SPELLINGS = {
    "ms": "milliseconds millisecond millis msec ms",
    "s": "seconds second secs sec s",
    "min": "minutes minute mins min",
    "h": "hours hour hrs hr h",
    "d": "days day d",
    "w": "weeks week",
}
UNIT_WORDS = {word: UNITS[unit] for unit, words in SPELLINGS.items() for word in words.split()}


class Scale(NamedTuple):
    unit: float = 0  # seconds in one unit of the stamps; 0 if that is not known
    dated: bool = False  # whether the stamps count from 1970
    words: str = "in no known unit"
    as_written: bool = True  # whether the stamps are the file's own numbers


def checked_unit(flag: str, given: Any) -> str:
    text = str(given).strip().lower()
    if text != EXCEL and not 0 < unit_seconds(text) < np.inf:
        raise InputError(
            f"{flag} is {given!r}, but must be like s, ms, 5min, h or d; or {EXCEL}, for its serial dates."
        )
    return text


def unit_seconds(text: str) -> float:
    """Of `d`, `days` or `5min`. It is 0 for anything else."""
    with suppress(ValueError):
        length = parse_duration(f"1{text}" if text in UNITS else text)
        return float(length) if isinstance(length, Seconds) else 0
    return UNIT_WORDS.get(text, 0)


def named_unit(name: str) -> float:
    """That of `time_min`, `Time (h)` or `day`. It is 0 if the name gives none."""
    spelt = re.findall(r"[a-z]+", re.sub(r"(?<=[a-z])(?=[A-Z])", " ", name[:200]).lower())
    units = {UNIT_WORDS[word] for word in spelt if word in UNIT_WORDS and (len(word) > 1 or word != spelt[0])}
    return units.pop() if len(units) == 1 else 0


def unit_text(unit: float) -> str:
    names = {UNITS[short]: words.split()[0] for short, words in SPELLINGS.items()}
    return names.get(unit) or f"steps of {duration_text(unit)}"


def are_since_1970(seconds: np.ndarray) -> bool:
    """A few of them may come from a clock that was reset."""
    if EPOCH[0] <= seconds.min() and seconds.max() <= EPOCH[1]:
        return True
    early, late = np.quantile(seconds, [0.2, 0.8], method="nearest")
    return bool(EPOCH[0] <= early and late <= min(EPOCH[1], 1.2 * early))


def are_on_the_badges_grid(times: np.ndarray) -> bool:
    """SocioPatterns' badges report every 20 seconds."""
    if (times % BADGE_SECONDS).any():
        return False
    return int((np.diff(np.unique(times)) == BADGE_SECONDS).sum()) >= FEWEST_ON_GRID


def dating_unit(first: float, last: float) -> str | None:
    """The unit in which these numbers would be recent dates, if there is one."""
    if EPOCH[0] <= first / 1000 and last / 1000 <= EPOCH[1]:
        return "ms"
    return EXCEL if first > 20_000 and last < 60_000 else None


def unit_choice(length: str, first: float, last: float) -> str:
    """For stamps of no known unit, beside a length that has one."""
    dating = dating_unit(first, last)
    answers = {dating: DATING[dating]} if dating else {}
    if dating != "ms":
        fitting = [unit for unit in ("s", "min", "h", "d") if (last - first) * UNITS[unit] < LONGEST_RECORDING]
        answers |= {unit: f"it lasts {duration_text((last - first) * UNITS[unit])}" for unit in fitting or ["ms"]}
    question = f"{length} has a unit, but that of the recording, from {first:.15g} to {last:.15g}, is not known."
    question += " It may also be a step such as 5min."
    return choice(question, {f"--time-unit {unit}": meaning for unit, meaning in answers.items()})
