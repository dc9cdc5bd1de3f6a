"""Which column of a table counts the cases, and whether its values bear out that they are new ones."""

import re

import numpy as np

from hpcepi.analyses.fit.observations import vocabulary
from hpcepi.analyses.fit.observations.options import NO_CASE
from hpcepi.analyses.fit.observations.table import ObservedTable
from hpcepi.errors import InputError
from hpcepi.network.readers.names import plain, says
from hpcepi.network.readers.tables.columns import Column, Role
from hpcepi.network.readers.values import is_unknown

FEWEST_DATED, FEWEST_NUMBERED = 4, 6  # counts that never fall, before they are doubted
PERIODS = vocabulary.DAYS | vocabulary.WEEKS | vocabulary.MONTHS | vocabulary.YEARS
ROLLING = re.compile(r"(?i)rolling|moving|(7|14|28|seven).?d|(last|past|previous).?week")
REVISION = 0.1  # a running total may fall by this share of itself, in this share of its steps


def find_count_columns(table: ObservedTable) -> list[Column]:
    """List the columns that are named for cases, or else those that could count them."""
    numeric = table.free(lambda column: any(text[0].isdigit() for text in column.values) and not column.is_dated)
    if named := table.find(*vocabulary.CASES, ["onset"], serves=numeric.__contains__):
        is_a_part = plain(named[0].name) in vocabulary.CONFIRMED and named[0] not in table.assigned
        return named + table.free(lambda column: is_a_part and says(column.name, vocabulary.UNCONFIRMED))
    numeric = [column for column in numeric if column.numbers.notna().any() and column.role is not Role.ROW]
    numeric = [column for column in numeric if plain(column.name) not in PERIODS]
    possible = [column for column in numeric if not says(column.name, vocabulary.OTHER_COUNTS)]
    possible = [column for column in possible if not column.has_fractions] or possible
    possible = [column for column in possible if not _says_running(column)] or possible
    # Beside labels that never repeat, or before the times, a number could as well belong to a person.
    has_ids = table.free(lambda column: column.role is Role.LABELS and column.is_distinct and len(column.cells) > 1)
    (times,) = table.taken["time"]
    follows_times = not has_ids and any(column.position > times.position for column in possible)
    if follows_times or any(says(column.name, vocabulary.COUNTS | {"cases"}) for column in possible):
        return possible
    of_people = table.find(["age", "sex", "gender"])
    raise _no_counts(table, numeric, may_list_cases=bool(has_ids or of_people) or not times.is_distinct)


def _no_counts(table: ObservedTable, numeric: list[Column], may_list_cases: bool) -> InputError:
    problem, (times,) = "No column is named for cases.", table.taken["time"]
    if ill := [column.title for column in numeric if says(column.name, vocabulary.PREVALENCE)]:
        problem += f" {ill[0]} may count the people who are ill at each time, which a fit cannot take for new cases."
    could_count = times.is_distinct or len(table.free()) > 1
    answers = table.offers("cases", numeric, "it counts new cases, or their running total") if could_count else {}
    if may_list_cases:
        answers |= table.offers("onset", [times], "each row is a case, and this column has the onsets")
    return table.refusal(problem, answers)


def _says_running(column: Column) -> bool:
    return plain(column.name) in vocabulary.RUNNING_TOTALS or says(column.name.replace("(", " "), vocabulary.RUNNING)


def is_running_total(table: ObservedTable, columns: list[Column], counts: np.ndarray, are_dated: bool) -> bool:
    """Return whether these counts, from the first case on, are running totals. Ask if their name disagrees."""
    name = table.known_as(columns[0])
    if columns[0] in table.assigned and name != "cases":
        return name in vocabulary.RUNNING_TOTALS
    is_said = _says_running(columns[0])
    is_steady = (counts >= (1 - REVISION) * np.maximum.accumulate(counts)).all()
    never_falls = is_steady and (np.diff(counts) < 0).sum() <= REVISION * len(counts)
    fewest = 2 if "total" in name else FEWEST_DATED if are_dated else FEWEST_NUMBERED
    rises = len(counts) >= fewest and counts[-1] > counts[0]
    if is_said and not is_steady:
        problem = "is named as a running total, but it falls"
    elif not is_said and never_falls and rises and name not in vocabulary.NEW_CASES:
        problem = "hardly ever falls, so it may be a running total"
    else:
        return is_said
    answers = {
        table.naming("cumulative_cases", *columns): "it counts all the cases so far",
        table.naming("new_cases", *columns): "it counts the new cases of each interval",
    }
    table.doubt(f"Column {columns[0].title} {problem}.", answers)
    return is_said


def doubt_daily_counts(table: ObservedTable, column: Column, daily: np.ndarray) -> None:
    """Ask about daily rows that each hold several days, or that have cases on only one day of the week."""
    if ROLLING.search(column.name) and table.assigned.get(column) != "new_cases":
        question = f"Column {column.title} may count each case on several days. If so, give the cases of single days."
        table.doubt(question, {table.naming("new_cases", column): "it has those of single days"})
    days = np.flatnonzero(daily > 0)
    if len(days) > 2 and not (np.diff(days) % 7).any() and table.assigned.get(column) != "new_cases":
        nothing = [text for text in column.cells.unique() if not text.strip("0.") or is_unknown(text)]
        rows = table.condition(column, "!=", *nothing)
        weekly = f"{rows} {table.naming('week_ending', *table.taken['time'])} --gaps {NO_CASE}"
        answers = {weekly: "each has the week up to that day", table.naming("new_cases", column): "they are daily"}
        table.doubt("Its rows are days, but it has cases on only one day of the week.", answers)
