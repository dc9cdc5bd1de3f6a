"""Reading the tables of a census or a survey."""

import itertools
import os
import re
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from hpcepi.checks import flag_of
from hpcepi.errors import InputError
from hpcepi.network.population.inputs import YEARS, ContactMatrix, Homes, Inputs, Workplaces
from hpcepi.network.population.options import PopulationOptions
from hpcepi.network.readers.names import plain, words
from hpcepi.network.readers.tables.table import load_cells
from hpcepi.network.readers.values import SUMS, all_known, amounts, is_number

LARGEST_HOME = 100
LARGEST_WORKPLACE = 1_000_000
MOST_FIVE_YEAR_BANDS = 30  # in a matrix without labels
MOST_DAILY_CONTACTS = 1000
BAND = re.compile(
    r"(?:age[ds]?|size|[axy])?[\s_.\[]*(?P<under><|under|less than|_lt)?\s*(?P<low>\d{1,3})(?:\.0)?"
    r"(?:\s*(?:[-–_.,]|to)\s*(?P<high>\d{1,3}))?[\s_.)\]]*(?:y|yrs?|years?|persons?|people)?\s*"
    r"(?P<open>\+|plus|(?:and|or|&) (?:over|older|more|above)|,\s*inf\s*[)\]])?\s*(?:y|yrs?|years?|persons?|people)?",
    re.IGNORECASE,
)
TOTALS = {*SUMS, "all", "allages", "both", "bothsexes", "persons", "population"}
SEXES = ({"male", "female"}, {"males", "females"}, {"men", "women"}, {"m", "f"})


class Bands(NamedTuple):
    """Consecutive bands of age or size."""

    limits: np.ndarray  # the lowest of each
    end: int  # just past the last
    is_open: bool  # whether the last has no stated end

    def of_years(self) -> np.ndarray:
        """Return the band of each year of age, or −1 if it is in none."""
        years = np.arange(YEARS)
        return np.where(years < self.end, np.searchsorted(self.limits, years, "right") - 1, -1)


def read_inputs(options: PopulationOptions) -> Inputs:
    """Read the tables that the options give. Round numbers stand in for the others."""
    readers: dict[str, Callable[[pd.DataFrame], Any]] = {
        "ages": _read_ages,
        "households": _read_homes,
        "enrolment": _read_rates,
        "employment": _read_rates,
        "workplaces": _read_workplaces,
    }
    matrices = {
        name: _read(f"--matrices, {name}", source, _read_matrix) for name, source in (options.matrices or {}).items()
    }
    given = {name: source for name in readers if (source := getattr(options, name)) is not None}
    inputs = {name: _read(flag_of(name), source, readers[name]) for name, source in given.items()}
    if "households" in inputs and inputs["households"].members is not None:
        inputs.setdefault("ages", _ages_in(inputs["households"]))
    return Inputs(matrices=matrices, **inputs)


def _read(flag: str, source: Any, reader: Callable[[pd.DataFrame], Any]) -> Any:
    try:
        return reader(load_cells(source))
    except InputError as error:
        named = f"{flag} {source}" if isinstance(source, str | os.PathLike) else flag
        raise InputError(f"{named}: {error}") from None


def _without_header(cells: pd.DataFrame) -> tuple[list[str], pd.DataFrame]:
    """Return the names, which may be blank, and the rows without totals or R's and pandas's row numbers."""
    first, last = cells.iloc[0, 0], cells.iloc[0, -1]
    has_header = not is_number(last.removesuffix("%")) or not (BAND.fullmatch(first) or plain(first) in TOTALS)
    names, rows = (list(cells.iloc[0]), cells.iloc[1:]) if has_header else ([""] * cells.shape[1], cells)
    if has_header and not names[0] and len(names) > 2 and rows.iloc[:, 0].str.isdecimal().all():
        names, rows = names[1:], rows.iloc[:, 1:]
    rows = rows[~rows.iloc[:, 0].map(plain).isin(TOTALS)]
    if rows.empty or len(names) < 2:
        raise InputError("It needs two columns, and a row of numbers.")
    return names, rows


def _amounts(column: pd.Series) -> np.ndarray:
    texts = column.str.removesuffix("%")
    values = amounts(texts) / np.where(texts == column, 1, 100)
    return all_known(np.where(np.isfinite(values) & (values >= 0), values, np.nan), column, "a number, 0 or more")


def _shares(values: np.ndarray) -> np.ndarray:
    if not 0 < values.sum() < np.inf:
        raise InputError(f"Its numbers add up to {values.sum():g}. Give counts or shares.")
    return np.asarray(values / values.sum())


def _values(names: list[str], rows: pd.DataFrame) -> np.ndarray:
    """Return the numbers in the only column after the first, or else in the total, or else of both sexes."""
    titles = [plain(name) for name in names]
    chosen = [i for i in range(1, len(names)) if len(names) == 2 or titles[i] in TOTALS]
    if len(chosen) != 1:
        chosen = list(range(1, len(names)))
        if len(chosen) != 2 or set(titles[1:]) not in SEXES:
            raise InputError(f"It has {len(chosen)} columns after the first. Keep only the one to use.")
    return np.asarray(sum(_amounts(rows.iloc[:, i]) for i in chosen))


def _bands(labels: list[str]) -> tuple[Bands, np.ndarray]:
    """Parse labels as bands. Return the bands in rising order, and the positions of their labels."""
    parsed = []
    for label in labels:
        if not (match := BAND.fullmatch(label)) or (is_number(label) and match["high"]):
            raise InputError(
                f"{label!r} is no number or band, such as 7, 5-9, [5,10) or 85+. Has a spreadsheet made it a date?"
            )
        low, high = (0, int(match["low"]) - 1) if match["under"] else (int(match["low"]), int(match["high"] or -1))
        highest = high - 1 if label.endswith(")") else high
        parsed.append((low, highest if high >= 0 else None, bool(match["open"])))
    order = np.argsort([low for low, _, _ in parsed], kind="stable")
    for one, next_one in itertools.pairwise(order):
        (low, high, is_open), following = parsed[one], parsed[next_one][0]
        if low == following or is_open or (high is not None and following not in (high, high + 1)):
            raise InputError(
                f"{labels[one]!r} is followed by {labels[next_one]!r}. Bands must not overlap or leave gaps."
            )
    limits, (low, high, is_open) = np.array([parsed[i][0] for i in order]), parsed[order[-1]]
    end = high + 1 if high is not None else low + (low - limits[-2] if len(limits) > 1 else 1)
    return Bands(limits, max(YEARS, low + 1) if is_open else end, is_open), order


def _banded_values(cells: pd.DataFrame) -> tuple[Bands, np.ndarray]:
    names, rows = _without_header(cells)
    values, (bands, order) = _values(names, rows), _bands(list(rows.iloc[:, 0]))
    return bands, values[order]


def _read_ages(cells: pd.DataFrame) -> np.ndarray:
    """Return the share of the people who are of each year of age."""
    return _by_year(*_banded_values(cells))


def _ages_in(homes: Homes) -> np.ndarray:
    """Return the share of each year of age in homes that are listed by their members."""
    assert homes.limits is not None and homes.members is not None
    return _by_year(Bands(homes.limits, max(YEARS, homes.limits[-1] + 1), True), homes.shares @ homes.members)


def _by_year(bands: Bands, people: np.ndarray) -> np.ndarray:
    """Return the share of each year. A band is spread evenly, but an open one thins out towards the last year."""
    shares = np.zeros(YEARS)
    for low, end, share in zip(bands.limits, [*bands.limits[1:], bands.end], _shares(people), strict=True):
        years = np.arange(low, end)
        weights = (end - years) ** 2 if bands.is_open and end == bands.end else np.ones(len(years))
        np.add.at(shares, np.minimum(years, YEARS - 1), share * weights / weights.sum())
    return shares


def _read_rates(cells: pd.DataFrame) -> np.ndarray:
    """Return a rate for each year of age, with 0 for ages outside the table."""
    bands, rates = _banded_values(cells)
    if rates.max() > 1:
        raise InputError(f"It has the rate {rates.max():g}, but rates go from 0 to 1, or end in %.")
    return np.asarray(np.append(rates, 0)[bands.of_years()])


def _read_homes(cells: pd.DataFrame) -> Homes:
    """Read homes by size or, given a column for each band of age and then a count, by their members."""
    names, rows = _without_header(cells)
    if len(names) > 2 and all(map(BAND.fullmatch, names[:-1])):
        bands, order = _bands(names[:-1])
        members = np.stack([_whole(rows.iloc[:, i], 0, LARGEST_HOME) for i in order], axis=1)
        homes = Homes(members.sum(axis=1), _shares(_amounts(rows.iloc[:, -1])), members, bands.limits)
    else:
        bands, counts = _banded_values(cells)
        homes = Homes(bands.limits, _shares(counts))
        for label in rows.iloc[:, 0]:
            if (match := BAND.fullmatch(label)) and match["high"]:
                raise InputError(f"{label!r} is several sizes. Give a row for each.")
    if not 1 <= homes.sizes.min() <= homes.sizes.max() <= LARGEST_HOME:
        raise InputError(f"Its homes have {homes.sizes.min()} to {homes.sizes.max()} people, not 1 to {LARGEST_HOME}.")
    return homes


def _whole(column: pd.Series, least: int, most: int) -> np.ndarray:
    values = _amounts(column)
    is_valid = (values == values.round()) & (values >= least) & (values <= most)
    return all_known(np.where(is_valid, values, np.nan), column, f"a whole number from {least} to {most:,}").astype(int)


def _read_workplaces(cells: pd.DataFrame) -> Workplaces:
    names, rows = _without_header(cells)
    if len(names) > 3:
        raise InputError("It must have the least size, the greatest and a count; or a size and a count.")
    least, most = (_whole(rows.iloc[:, i], 1, LARGEST_WORKPLACE) for i in (0, -2))
    if (least > most).any():
        raise InputError(f"Line {rows.index[np.argmax(least > most)]} has a least size above its greatest.")
    return Workplaces(least, most, _shares(_amounts(rows.iloc[:, -1])))


def _are_positions(labels: list[str]) -> bool:
    """Return whether these labels only number rows or columns, as R and pandas do where there are no names."""
    digits = [label.lstrip("VX") for label in labels]
    return any(digits == list(map(str, range(first, first + len(labels)))) for first in (0, 1))


def _widened(cells: pd.DataFrame) -> pd.DataFrame:
    """Make a matrix from a table whose rows each have the participant's band, the contact's, and a number."""
    names, rows = _without_header(cells)
    participant, contact = (1, 0) if "contact" in words(names[0]) else (0, 1)
    pairs = pd.MultiIndex.from_frame(rows.iloc[:, [participant, contact]])
    labels = list(pairs.levels[0])
    if len(names) != 3 or not pairs.is_unique or set(pairs) != {(a, b) for a in labels for b in labels}:
        raise InputError(f"It has {len(cells)} rows and {cells.shape[1]} columns, but a matrix must be square.")
    wide = pd.Series(_amounts(rows.iloc[:, 2]), pairs).unstack().loc[labels, labels]
    return load_cells(wide)


def _read_matrix(cells: pd.DataFrame) -> ContactMatrix:
    cells = _widened(cells) if len(cells) > cells.shape[1] + 1 else cells
    has_row_labels = len(cells) < cells.shape[1] or not is_number(cells.iloc[-1, 0]) or not cells.iloc[0, 0]
    has_row_labels |= len(cells) == cells.shape[1] and not is_number(cells.iloc[0, 0])
    size = cells.shape[1] - 1 if has_row_labels else cells.shape[1]
    if len(cells) not in (size, size + 1) or not size:
        raise InputError(f"It has {len(cells)} rows and {cells.shape[1]} columns, but a matrix must be square.")
    body = cells.iloc[-size:, -size:]
    contacts = _amounts(body.stack().droplevel(1)).reshape(size, size)
    if contacts.sum(axis=1).max() > MOST_DAILY_CONTACTS:
        raise InputError(
            f"A row adds up to over {MOST_DAILY_CONTACTS:,}. Give one person's daily contacts, not totals."
        )
    margins = [list(cells.iloc[0, -size:])] if len(cells) > size else []
    margins += [list(cells.iloc[-size:, 0])] if has_row_labels else []
    for labels in margins:
        if all(map(is_number, labels)) and labels[0] != "0" and not (len(labels) > 1 and _are_positions(labels)):
            raise InputError(
                f"It is not square, or starts with {cells.iloc[0, 0]!r}, which is no number. If its first row or "
                "column gives ages, start them at 0 or write them as bands."
            )
    labelled = [_bands(labels) for labels in margins if not _are_positions(labels)]
    if not labelled:
        return ContactMatrix(np.arange(size) * (1 if size > MOST_FIVE_YEAR_BANDS else 5), contacts)
    (bands, columns), (row_bands, rows) = labelled[0], labelled[-1]
    if not np.array_equal(bands.limits, row_bands.limits):
        raise InputError("Its rows and its columns have different bands of age. Use the same for both.")
    contacts = contacts[np.ix_(rows, columns)]
    if bands.limits[0]:  # those who are younger than the first band have no contacts
        return ContactMatrix(np.append(0, bands.limits), np.pad(contacts, (1, 0)))
    return ContactMatrix(bands.limits, contacts)
