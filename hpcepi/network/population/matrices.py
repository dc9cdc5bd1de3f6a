"""Reading a survey's matrix of contacts by age, and checking that its numbers bear the reading out."""

import numpy as np
import pandas as pd

from hpcepi.checks import one_of
from hpcepi.errors import InputError
from hpcepi.network.population.census import COUNTS, CensusTable
from hpcepi.network.population.inputs import YEARS, ContactMatrix
from hpcepi.network.readers.bands import consecutive, parse_band
from hpcepi.network.readers.names import plain, word_set
from hpcepi.network.readers.tables.options import value_for
from hpcepi.network.readers.values import SUMS, is_number

FIVE_YEAR_BANDS, FEWEST_SINGLE_YEARS = range(14, 22), 66  # in a matrix without labels, which must reach old age
FEWEST_DAILY_CONTACTS, MOST_DAILY_CONTACTS = 0.01, 100  # of the band that has most
UNRECIPROCATED = 0.1  # the share of contacts that is left over, above which a survey is doubted
PARTICIPANTS = word_set("agegroup age agegroupfrom agefrom from agecontactor participantage partage")
CONTACTS = word_set("contactagegroup contactage agegroupto ageto to agecontactee agecotactee cntage")
NUMBERS = [word_set("contacts meannumberofcontacts"), *COUNTS]
SIDES = ("rows", "columns")
SETTINGS = {"community": word_set("community other others otherlocations")}


def read_matrix(
    table: CensusTable, ages: np.ndarray | None, participants: tuple[str, ...] | None
) -> tuple[ContactMatrix, str]:
    """Read a square table, or one with a row for each two bands. `ages` is the town's share of each year, if known."""
    cells, side = table.text.cells.astype(object), value_for(table.name, participants, table.tables, "--participants")
    labels = [text for text in cells.iloc[-1] if parse_band(text) and not is_number(text)]
    if len(labels) > 1 or len(cells) > cells.shape[1] + 1:
        if side:
            raise InputError("It has a row for each two bands, so --participants would be ignored. Drop it.")
        matrix, (first,), (second,) = _long_matrix(table), table.taken["participant"], table.taken["contact"]
        as_read, transposed = table.naming("participant", first), table.naming("participant", second)
        is_settled = first in table.assigned or second in table.assigned
    else:
        header = [pd.DataFrame([table.text.names], columns=cells.columns)] if table.text.names else []
        matrix, is_settled = _wide_matrix(table, pd.concat([*header, cells])), bool(side)
        if one_of("--participants", side or "rows", SIDES) == "columns":
            matrix = matrix._replace(contacts=matrix.contacts.T)
        table.notes.append(f"Its {side or 'rows'} are the people who have the contacts.")
        as_read, transposed = (f"--participants '{table.name}: {side}'" for side in SIDES)
    if (most := matrix.contacts.sum(axis=1).max()) > MOST_DAILY_CONTACTS:
        raise InputError(f"One band has {most:,.0f} contacts a day. Give one person's daily contacts, not totals.")
    if 0 < most < FEWEST_DAILY_CONTACTS:
        raise InputError(
            f"No band has over {most:.2g} contacts a day, which is so few that they may be per head of the population. "
            "Multiply each column by the number of people in its band."
        )
    people = np.bincount(matrix.bands(np.arange(YEARS)), ages, len(matrix.limits))
    if ages is not None and not is_settled:
        _doubt_reciprocity(table, matrix.contacts, people, as_read, transposed)
    return matrix, f"{len(people)} bands, with {people @ matrix.contacts.sum(axis=1):.3g} contacts a person a day"


def _doubt_reciprocity(
    table: CensusTable, contacts: np.ndarray, people: np.ndarray, as_read: str, transposed: str
) -> None:
    """Ask if the contacts that each band reports with another are far from those that the other reports with it."""

    def unreciprocated(matrix: np.ndarray) -> float:
        between = people[:, None] * matrix * ~np.eye(len(people), dtype=bool) * (people > 0)
        return float(abs(between - between.T).sum() / max(2 * between.sum(), 1e-12))

    share = unreciprocated(contacts)
    if share > UNRECIPROCATED and unreciprocated(contacts.T) < share / 2:
        answers = {transposed: "those are the people who have the contacts", as_read: "take it as it is"}
        table.doubt("For the town's ages it is far from reciprocal, but its transpose is much nearer.", answers)
    elif share > 2 * UNRECIPROCATED and np.allclose(contacts, contacts.T, rtol=0.02):
        question = (
            "It is symmetric although its bands differ in size, as total contacts or rates per head would be. "
            "If so, convert it to one person's daily contacts."
        )
        table.doubt(question, {as_read: "it has one person's daily contacts already"})


def _long_matrix(table: CensusTable) -> ContactMatrix:
    contact = table.bands("contact", CONTACTS) if table.find(["contact"], CONTACTS) else None
    sides = [table.bands("participant", PARTICIPANTS), contact or table.bands("contact")]
    listed = table.by_band(sides, table.values("count", *NUMBERS), SETTINGS.get(table.name, {table.name}))
    wide = listed.unstack()
    if set(wide.index) != set(wide.columns) or wide.isna().any(axis=None):
        raise InputError("It lacks a row for some two bands, but a matrix must be square.")
    return _in_order(wide.to_numpy(), [list(wide.columns), list(wide.index)])


def _are_positions(labels: list[str]) -> bool:
    """Return whether these labels only number rows or columns, as R and pandas do where there are no names."""
    digits = [label.lstrip("VX") for label in labels]
    return any(digits == list(map(str, range(first, first + len(labels)))) for first in (0, 1))


def _wide_matrix(table: CensusTable, cells: pd.DataFrame) -> ContactMatrix:
    if plain(cells.iloc[0, -1]) in SUMS and cells.shape[1] > 1:
        cells = cells.iloc[:, :-1]
    worded = [i for i in cells if len(cells) > 2 and not any(map(is_number, cells[i]))]
    if labelled := [i for i in worded if parse_band(cells[i].iloc[-1])]:  # other columns of words are remarks
        cells = cells[[*labelled, *cells.columns.difference(worded)]]
    has_row_labels = len(cells) < cells.shape[1] or not is_number(cells.iloc[-1, 0]) or not cells.iloc[0, 0]
    has_row_labels |= len(cells) == cells.shape[1] and not is_number(cells.iloc[0, 0])
    size = cells.shape[1] - 1 if has_row_labels else cells.shape[1]
    if len(cells) not in (size, size + 1) or not size:
        raise InputError(f"It has {len(cells)} rows and {cells.shape[1]} columns, but a matrix must be square.")
    contacts = table.numbers_of(cells.iloc[-size:, -size:].stack().droplevel(1), False).reshape(size, size)
    margins = [list(cells.iloc[0, -size:])] if len(cells) > size else []
    margins += [list(cells.iloc[-size:, 0])] if has_row_labels else []
    for labels in margins:
        if all(map(is_number, labels)) and labels[0] != "0" and not (len(labels) > 1 and _are_positions(labels)):
            raise InputError(
                f"It is not square, or starts with {cells.iloc[0, 0]!r}, which is no number. If its first row or "
                "column gives ages, start them at 0 or write them as bands."
            )
    return _in_order(contacts, margins)


def _in_order(contacts: np.ndarray, margins: list[list[str]]) -> ContactMatrix:
    """Return the matrix with its bands in rising order. `margins` has any labels of its columns and then its rows."""
    labelled, size = [consecutive(labels) for labels in margins if not _are_positions(labels)], len(contacts)
    if not labelled:
        if size > 1 and size not in FIVE_YEAR_BANDS and size < FEWEST_SINGLE_YEARS:
            raise InputError(f"Nothing says what ages its {size} bands have. Label them in a first row, as in 0-17.")
        return ContactMatrix(np.arange(size) * (5 if size in FIVE_YEAR_BANDS else 1), contacts)
    (bands, columns), (row_bands, rows) = labelled[0], labelled[-1]
    if not np.array_equal(bands.limits, row_bands.limits):
        raise InputError("Its rows and its columns have different bands of age. Use the same for both.")
    contacts = contacts[np.ix_(rows, columns)]
    if bands.limits[0]:  # those who are younger than the first band have no contacts
        return ContactMatrix(np.append(0, bands.limits), np.pad(contacts, (1, 0)))
    return ContactMatrix(bands.limits, contacts)
