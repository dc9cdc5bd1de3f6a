"""Reading a column of the times of cases: dates, a spreadsheet's serial dates, or numbers that may have a unit."""

import numpy as np
import pandas as pd

from hpcepi.analyses.fit.observations.table import ObservedTable
from hpcepi.analyses.fit.observations.vocabulary import MONTHS, WEEKS
from hpcepi.errors import InputError
from hpcepi.network import units
from hpcepi.network.graph import Network
from hpcepi.network.options import Reading
from hpcepi.network.readers.names import plain
from hpcepi.network.readers.values import is_number
from hpcepi.network.stamps import DAY, Stamps, read_stamps
from hpcepi.network.units import Scale

IN_WEEKS, IN_MONTHS, DATED = Scale(7 * DAY), Scale(30 * DAY), Scale(1, dated=True)
ZONE = r"(\d:\d\d[:.\d]*) ?(Z|[-+]\d\d(:?\d\d)?)$"
WITHOUT_YEAR = r"\d\d?[- ][A-Za-z]{3,}|[A-Za-z]{3,} \d\d?|\d\d?/\d\d?"
STRAY_SPANS, STRAY_DAYS = 5, 200  # a few times are doubted if they lie both so far from the others


def read_times(table: ObservedTable, texts: pd.Series, name: str, network: Network, until: str | None) -> Stamps:
    """Read a column of dates or numbers, whose name may give their unit."""
    stamps = _read_local_times(table, texts, name, are_records_in_utc="UTC" in network._origin.times_read)
    times = stamps.starts
    if stamps.scale.dated:
        return stamps
    are_others_plain = is_number(str(until)) or (network._timeline is not None and not network._origin.scale.dated)
    if (dating := units.dating_unit(times.min(), times.max())) and not are_others_plain:
        table.notes.append(f"The numbers in {texts.name!r} are read as {units.DATING[dating]}.")
        stamps = read_stamps(texts, name, Reading(time_unit=dating))
        return Stamps(stamps.starts * stamps.scale.unit, DATED)
    if plain(name) in MONTHS:
        table.notes.append("A month is taken as 30 days.")
        return Stamps(_past_new_year(table, times, 12), IN_MONTHS)
    return Stamps(_past_new_year(table, times, 53 if 53 in times else 52), IN_WEEKS) if plain(name) in WEEKS else stamps


def _read_local_times(table: ObservedTable, texts: pd.Series, name: str, are_records_in_utc: bool) -> Stamps:
    """Read times as they are written, without their zones, unless they are moments to set beside records in UTC."""
    if not (form := table.reading.time_format):
        if not are_records_in_utc or texts.str.contains("00:00:00").all():
            texts = texts.str.replace(ZONE, r"\1", regex=True)
        if not texts.str.contains(":").all():
            texts = texts.str.replace(r"[ T]\d\d?:\d\d.*", "", regex=True)
    if texts.str.fullmatch(WITHOUT_YEAR).all() or (form and "%d" in form and "%y" not in form.lower()):
        raise InputError(f"The dates in the column {texts.name!r} have no year. Write it in the file.")
    return read_stamps(texts, name, table.reading)


def _past_new_year(table: ObservedTable, numbers: np.ndarray, period: int) -> np.ndarray:
    """Number the weeks or months onward, where they start again at 1."""
    codes, listed = pd.factorize(numbers)
    onward = np.unwrap(listed, period=period)
    is_plausible = listed.max() <= period and (listed.max() >= period - 2 or (np.diff(onward) > 0).all())
    if not is_plausible or np.ptp(onward) > np.ptp(listed) or (onward == listed).all():
        return numbers
    table.notes.append(f"The numbers start again at New Year, so those after it are counted on from {period}.")
    return np.asarray(onward[codes] + (period if onward.min() < 1 else 0))


def refuse_strays(stamps: Stamps, lines: pd.Index, remedy: str) -> None:
    """Refuse a mistyped year or a date of birth, which would be taken for the start or the end of the outbreak."""
    times = np.sort(stamps.starts)
    if len(times) < 3 or not stamps.scale.unit:
        return
    split = int(np.argmax(np.diff(times))) + 1
    strays, others = sorted((times[:split], times[split:]), key=len)
    far = max(STRAY_SPANS * np.ptp(others), STRAY_DAYS * DAY / stamps.scale.unit)
    if len(strays) <= max(1, len(times) // 10) and times[split] - times[split - 1] > far:
        line, side = lines[np.argmax(stamps.starts == strays[0])], "before" if strays[0] < others[0] else "after"
        raise InputError(f"Line {line} has a time long {side} the others, which may be mistyped. {remedy}")
