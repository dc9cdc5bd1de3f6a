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
EXCEL_1970 = 25_569  # a spreadsheet's serial number for 1 January 1970
EPOCH = (3e8, 4e9)  # the range of seconds since 1970 in which contacts could have been recorded
BADGE_SECONDS = 20
FEWEST_ON_GRID = 100  # pairs of stamps that must be one report apart, for the grid to be no accident
LONGEST_RECORDING = 50 * 365 * UNITS["d"]  # a unit that would make a recording longer is not offered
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
    """What the numbers in a set of time stamps mean."""

    unit: float = 0  # seconds in one unit of the stamps; 0 if that is not known
    dated: bool = False  # whether the stamps count from 1970
    words: str = "in no known unit"
    as_written: bool = True  # whether the stamps are the very numbers in the file


def checked_unit(flag: str, given: Any) -> str:
    text = str(given).strip().lower()
    if text != EXCEL and not 0 < unit_seconds(text) < np.inf:
        raise InputError(
            f"{flag} is {given!r}, but must be like s, ms, 5min, h or d; or {EXCEL}, for its serial dates."
        )
    return text


def unit_seconds(text: str) -> float:
    """Return the seconds in a unit such as `d`, `days` or `5min`, or 0 if the text is no unit."""
    with suppress(ValueError):
        duration = parse_duration(f"1{text}" if text in UNITS else text)
        return float(duration) if isinstance(duration, Seconds) else 0
    return UNIT_WORDS.get(text, 0)


def named_unit(name: str) -> float:
    """Return the seconds in the unit of a column named like `time_min`, `Time (h)` or `day`, or else 0."""
    words = re.findall(r"[a-z]+", re.sub(r"(?<=[a-z])(?=[A-Z])", " ", name[:200]).lower())
    units = {UNIT_WORDS[word] for word in words if word in UNIT_WORDS and (len(word) > 1 or word != words[0])}
    return units.pop() if len(units) == 1 else 0


def unit_text(unit: float) -> str:
    """Name a unit of this many seconds, as in `days` or `steps of 5 minutes`."""
    names = {UNITS[short]: words.split()[0] for short, words in SPELLINGS.items()}
    return names.get(unit) or f"steps of {duration_text(unit)}"


def are_since_1970(seconds: np.ndarray) -> bool:
    """Return whether these numbers look like seconds since 1970. A few may come from a clock that was reset."""
    if EPOCH[0] <= seconds.min() and seconds.max() <= EPOCH[1]:
        return True
    early, late = np.quantile(seconds, [0.2, 0.8], method="nearest")
    return bool(EPOCH[0] <= early and late <= min(EPOCH[1], 1.2 * early))


def are_on_the_badges_grid(times: np.ndarray) -> bool:
    """Return whether these times lie 20 seconds apart, as SocioPatterns' badges report them."""
    if (times % BADGE_SECONDS).any():
        return False
    return int((np.diff(np.unique(times)) == BADGE_SECONDS).sum()) >= FEWEST_ON_GRID


def dating_unit(first: float, last: float) -> str | None:
    """Return the unit in which these numbers would be recent dates, if there is one."""
    if EPOCH[0] <= first / 1000 and last / 1000 <= EPOCH[1]:
        return "ms"
    return EXCEL if first > 20_000 and last < 60_000 else None


def unit_choice(subject: str, first: float, last: float) -> str:
    """Ask for the unit of the time stamps, since the option or column named by `subject` has one."""
    dating = dating_unit(first, last)
    answers = {dating: DATING[dating]} if dating else {}
    if dating != "ms":
        fitting = [unit for unit in ("s", "min", "h", "d") if (last - first) * UNITS[unit] < LONGEST_RECORDING]
        answers |= {unit: f"it lasts {duration_text((last - first) * UNITS[unit])}" for unit in fitting or ["ms"]}
    question = f"{subject} has a unit, but that of the recording, from {first:.15g} to {last:.15g}, is not known."
    question += " It may also be a step such as 5min."
    return choice(question, {f"--time-unit {unit}": meaning for unit, meaning in answers.items()})
